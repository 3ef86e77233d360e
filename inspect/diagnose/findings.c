#include "inspect/diagnose/findings.h"

#include "inspect/diagnose/reproduction.h"
#include "inspect/report/visible.h"

#include <inttypes.h>
#include <jansson.h>
#include <stdio.h>
#include <string.h>

enum { LINE_WIDTH = 78, LONGEST_MESSAGE = 300 };

static const char *const cause_words[] = {
    [CAUSE_STABLE] = "stable",
    [CAUSE_ALWAYS_FAILS] = "always-fails",
    [CAUSE_POLLUTED] = "polluted",
    [CAUSE_NEEDS_EARLIER_TEST] = "needs-earlier-test",
    [CAUSE_NOT_REPEATABLE] = "not-repeatable",
    [CAUSE_TIMING] = "timing",
    [CAUSE_MEMORY] = "memory",
    [CAUSE_RANDOM] = "random",
};
static const char *const confidence_words[] = {"low", "medium", "high"};

static double seconds_spent(const Runner *runner)
{
    const Nanoseconds milliseconds = (clock_now() - runner->began) / MILLISECOND;
    return (double)milliseconds / 1000;
}

static const Symptom *symptom_of(const Diagnosis *diagnosis)
{
    const Experiment *failing = diagnosis->failing;
    if (failing != NULL && failing->symptom.result != NULL)
        return &failing->symptom;
    return diagnosis->experiments[ALONE].symptom.result != NULL ? &diagnosis->experiments[ALONE].symptom
                                                                : NULL;
}

static void add_explanation(Text *text, const Diagnosis *diagnosis)
{
    text_add(text, diagnosis->explanation);
    const bool is_of_order =
        diagnosis->cause == CAUSE_POLLUTED || diagnosis->cause == CAUSE_NEEDS_EARLIER_TEST;
    if (!is_of_order || diagnosis->decisive == NULL || diagnosis->culprits.count > 0)
        return;
    text_add(text, diagnosis->decisive->conditions.runs_everything
                       ? " Their IDs come to more than 1 MiB, too much to bisect: narrow the run with the "
                         "framework's own filters."
                       : " No few of them do it reliably; look for something that runs out or piles up.");
}

static void add_paragraph(Text *text, const char *words)
{
    while (*words != '\0') {
        size_t length = strlen(words);
        if (length > LINE_WIDTH)
            length = (size_t)((const char *)memrchr(words, ' ', LINE_WIDTH + 1) - words);
        text_printf(text, "%.*s\n", (int)length, words);
        words += length + (words[length] == ' ');
    }
}

static void add_symptom(Text *text, const Symptom *symptom)
{
    Text line = {0};
    text_printf(&line, "%s", symptom->result);
    if (symptom->file[0] != '\0')
        text_printf(&line, " at %s:%" PRIu64, symptom->file, symptom->line);
    text_printf(&line, ": %.*s", (int)strcspn(symptom->message, "\n"), symptom->message);
    shorten(&line, LONGEST_MESSAGE);
    text_add(text, "symptom: ");
    add_visible(text, text_string(&line), ONE_LINE);
    text_add(text, "\n");
    text_release(&line);
}

static void add_evidence(Text *text, const Runner *runner, const Diagnosis *diagnosis)
{
    text_printf(text, "\nEvidence from %" PRIu64 " runs in %.1f s:\n%8s %8s\n", runner->runs,
                seconds_spent(runner), "failed", "of");
    for (size_t i = 0; i < EXPERIMENT_COUNT; i++) {
        const Experiment *experiment = &diagnosis->experiments[i];
        if (experiment->count.runs == 0)
            continue;
        text_printf(text, "%8" PRIu64 " %8" PRIu64 "  %s", experiment->count.failures, experiment->count.runs,
                    experiment->label);
        if (experiment == diagnosis->decisive)
            text_printf(text, "  <- differs from alone, p = %.1g", experiment_chance(experiment));
        text_add(text, "\n");
    }
}

void findings_print_text(const Runner *runner, const Diagnosis *diagnosis)
{
    Text text = {0};
    Text part = {0};
    text_add(&text, "test:    ");
    add_visible(&text, runner->target, ONE_LINE);
    text_printf(&text, "\ncause:   %s (%s confidence)\n", cause_words[diagnosis->cause],
                confidence_words[diagnosis->confidence]);
    for (size_t i = 0; i < diagnosis->culprits.count; i++) {
        text_add(&text, "culprit: ");
        add_visible(&text, diagnosis->culprits.ids[i], ONE_LINE);
        text_add(&text, "\n");
    }
    if (symptom_of(diagnosis) != NULL)
        add_symptom(&text, symptom_of(diagnosis));
    text_add(&text, "\n");
    add_explanation(&part, diagnosis);
    add_paragraph(&text, text_string(&part));
    add_evidence(&text, runner, diagnosis);
    if (diagnosis->failing != NULL) {
        text_truncate(&part, 0);
        reproduction_add_command(&part, runner, diagnosis);
        text_add(&text, "\nTo see it fail:\n  ");
        add_visible(&text, text_string(&part), MANY_LINES);
        text_add(&text, "\n");
    }
    fputs(text_string(&text), stdout);
    text_release(&part);
    text_release(&text);
}

/* Arguments are bytes, and JSON is UTF-8. */
static json_t *json_words(const char *bytes)
{
    json_t *string = json_string(bytes);
    if (string != NULL)
        return string;
    Text visible = {0};
    add_visible(&visible, bytes, MANY_LINES);
    string = json_string(text_string(&visible));
    text_release(&visible);
    return string;
}

static json_t *json_evidence(const Diagnosis *diagnosis)
{
    json_t *evidence = json_array();
    for (size_t i = 0; i < EXPERIMENT_COUNT; i++) {
        const Experiment *experiment = &diagnosis->experiments[i];
        if (experiment->count.runs == 0)
            continue;
        json_t *row =
            json_pack("{s:s, s:I, s:I}", "experiment", experiment->label, "attempts",
                      (json_int_t)experiment->count.runs, "failures", (json_int_t)experiment->count.failures);
        if (experiment == diagnosis->decisive)
            json_object_set_new(row, "p", json_real(experiment_chance(experiment)));
        json_array_append_new(evidence, row);
    }
    return evidence;
}

static json_t *json_symptom(const Symptom *symptom)
{
    if (symptom == NULL)
        return json_null();
    return json_pack("{s:s, s:s, s:s, s:I}", "result", symptom->result, "message", symptom->message, "file",
                     symptom->file, "line", (json_int_t)symptom->line);
}

void findings_print_json(const Runner *runner, const Diagnosis *diagnosis)
{
    json_t *culprits = json_array();
    for (size_t i = 0; i < diagnosis->culprits.count; i++)
        json_array_append_new(culprits, json_words(diagnosis->culprits.ids[i]));
    Text explanation = {0};
    add_explanation(&explanation, diagnosis);
    Text command = {0};
    if (diagnosis->failing != NULL)
        reproduction_add_command(&command, runner, diagnosis);

    json_t *object = json_object();
    json_object_set_new(object, "testID", json_words(runner->target));
    json_object_set_new(object, "cause", json_string(cause_words[diagnosis->cause]));
    json_object_set_new(object, "confidence", json_string(confidence_words[diagnosis->confidence]));
    json_object_set_new(object, "culprits", culprits);
    json_object_set_new(object, "explanation", json_string(text_string(&explanation)));
    json_object_set_new(object, "symptom", json_symptom(symptom_of(diagnosis)));
    json_object_set_new(object, "evidence", json_evidence(diagnosis));
    json_object_set_new(object, "command",
                        command.length > 0 ? json_words(text_string(&command)) : json_null());
    json_object_set_new(object, "runs", json_integer((json_int_t)runner->runs));
    json_object_set_new(object, "duration", json_real(seconds_spent(runner)));
    json_dumpf(object, stdout, JSON_INDENT(2) | JSON_REAL_PRECISION(6));
    putchar('\n');
    json_decref(object);
    text_release(&command);
    text_release(&explanation);
}
