#include "inspect/diagnose/target.h"

#include "preload/base/status.h"
#include "preload/contract/patterns/pattern.h"

#include <string.h>

enum { MOST_LISTED = 10 };

static const Conditions traced = {.is_traced = true};

static void add_some(Text *text, TestList tests)
{
    for (size_t i = 0; i < tests.count && i < MOST_LISTED; i++)
        text_printf(text, "\n  %s", tests.items[i]);
    if (tests.count > MOST_LISTED)
        text_printf(text, "\n  and %zu more", tests.count - MOST_LISTED);
}

static _Noreturn void refuse_with_last_output(Runner *runner, Text *complaint)
{
    runner_add_last_output(runner, complaint);
    runner_give_up(runner, STATUS_BAD_INPUT, "%s", text_string(complaint));
}

static _Noreturn void refuse_unknown(Runner *runner)
{
    const Observation whole = runner_run_and_list(runner, &(Conditions){.runs_everything = true});
    Text complaint = {0};
    text_printf(&complaint, "no test that matches '%s' ran in %s. ", runner->request.test,
                runner->request.command[0]);
    if (whole.started.count == 0)
        refuse_with_last_output(runner, &complaint);
    TestList namesakes = {0};
    for (size_t i = 0; i < whole.started.count; i++) {
        if (strcasestr(whole.started.items[i], path_base_name(runner->request.test)) != NULL)
            vector_add_in(&runner->arena, &namesakes, whole.started.items[i]);
    }
    text_add(&complaint, namesakes.count > 0 ? "These have a like name:" : "These ran:");
    add_some(&complaint, namesakes.count > 0 ? namesakes : whole.started);
    runner_give_up(runner, STATUS_BAD_INPUT, "%s", text_string(&complaint));
}

static Observation find_by_pattern(Runner *runner)
{
    Text text = {0};
    runner->target = NULL;
    if (pattern_list_parse(&runner->arena, runner->request.test, &text) == NULL)
        refuse_unknown(runner);
    const TestList matches = runner_run_and_list(runner, &traced).started;
    if (matches.count == 0)
        refuse_unknown(runner);
    if (matches.count > 1) {
        add_some(&text, matches);
        runner_give_up(runner, STATUS_BAD_INPUT, "'%s' matches %zu tests; name one of them:%s",
                       runner->request.test, matches.count, text_string(&text));
    }
    runner->target = matches.items[0];
    return runner_read_again(runner);
}

Observation target_find(Runner *runner)
{
    const char *program = runner->request.command[0];
    runner->target = runner->target != NULL ? runner->target : runner->request.test;
    runner->activity = "looking for the test";
    Observation first = runner_run(runner, &traced);
    if ((!first.is_hooked || first.was_skipped) && runner->sandbox != NO_SANDBOX) {
        runner->sandbox = NO_SANDBOX;
        first = runner_run(runner, &traced);
    }
    if (!first.is_hooked) {
        Text complaint = {0};
        text_printf(&complaint,
                    "%s ran no test program that could be hooked; repeat-inspect doctor can tell why. ",
                    program);
        refuse_with_last_output(runner, &complaint);
    }
    if (first.first == NOT_RUN && !first.was_skipped)
        first = find_by_pattern(runner);
    if (first.programs > 1)
        runner_give_up(runner, STATUS_BAD_INPUT,
                       "%s runs %s in %zu programs; give one of those programs instead", program,
                       runner->target, first.programs);
    if (first.first == NOT_RUN)
        runner_give_up(runner, STATUS_BAD_INPUT,
                       "%s skips itself when it runs alone, so there is nothing to compare", runner->target);
    return first;
}
