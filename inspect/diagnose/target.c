#include "inspect/diagnose/target.h"

#include "preload/policy/pattern.h"
#include "preload/support/status.h"

#include <string.h>

enum { MOST_LISTED = 10 };

static void add_some(Text *text, TestList tests)
{
    for (size_t i = 0; i < tests.count && i < MOST_LISTED; i++)
        text_printf(text, "\n  %s", tests.ids[i]);
    if (tests.count > MOST_LISTED)
        text_printf(text, "\n  and %zu more", tests.count - MOST_LISTED);
}

static _Noreturn void refuse_with_last_words(Lab *lab, Text *complaint)
{
    lab_add_last_words(lab, complaint);
    lab_give_up(lab, STATUS_BAD_INPUT, "%s", text_string(complaint));
}

static _Noreturn void refuse_unknown(Lab *lab)
{
    const Observation whole = lab_run_and_list(lab, &(Conditions){.runs_everything = true});
    Text complaint = {0};
    text_printf(&complaint, "no test that matches '%s' ran in %s. ", lab->request.test,
                lab->request.command[0]);
    if (whole.started.count == 0)
        refuse_with_last_words(lab, &complaint);
    TestList namesakes = {0};
    for (size_t i = 0; i < whole.started.count; i++) {
        if (strcasestr(whole.started.ids[i], path_base_name(lab->request.test)) != NULL)
            test_list_add(&namesakes, &lab->arena, whole.started.ids[i]);
    }
    text_add(&complaint, namesakes.count > 0 ? "These have a like name:" : "These ran:");
    add_some(&complaint, namesakes.count > 0 ? namesakes : whole.started);
    lab_give_up(lab, STATUS_BAD_INPUT, "%s", text_string(&complaint));
}

static Observation find_by_pattern(Lab *lab)
{
    Text text = {0};
    lab->target = NULL;
    if (pattern_list_parse(&lab->arena, lab->request.test, &text) == NULL)
        refuse_unknown(lab);
    const TestList matches = lab_run_and_list(lab, &(Conditions){0}).started;
    if (matches.count == 0)
        refuse_unknown(lab);
    if (matches.count > 1) {
        add_some(&text, matches);
        lab_give_up(lab, STATUS_BAD_INPUT, "'%s' matches %zu tests; name one of them:%s", lab->request.test,
                    matches.count, text_string(&text));
    }
    lab->target = matches.ids[0];
    return lab_read_again(lab);
}

Observation target_find(Lab *lab)
{
    const char *program = lab->request.command[0];
    lab->target = lab->request.test;
    lab->activity = "looking for the test";
    Observation first = lab_run(lab, &(Conditions){0});
    if (!first.is_hooked) {
        Text complaint = {0};
        text_printf(
            &complaint,
            "%s ran no CMocka or Check program that could be hooked; repeat-inspect doctor can tell why. ",
            program);
        refuse_with_last_words(lab, &complaint);
    }
    if (first.first == NOT_RUN && !first.was_skipped)
        first = find_by_pattern(lab);
    if (first.programs > 1)
        lab_give_up(lab, STATUS_BAD_INPUT, "%s runs %s in %zu programs; give one of those programs instead",
                    program, lab->target, first.programs);
    if (first.first == NOT_RUN)
        lab_give_up(lab, STATUS_BAD_INPUT,
                    "%s skips itself when it runs alone, so there is nothing to compare", lab->target);
    return first;
}
