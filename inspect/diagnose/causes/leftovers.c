#include "inspect/diagnose/causes/leftovers.h"

#include "preload/base/plain.h"
#include "preload/contract/settings/setting_table.h"

#include <limits.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum { MOST_HIDDEN_PATHS = 8, FAILURES_TO_FOLLOW = 5, COPIES_TO_SCREEN = 8 };

/* A path as the user knows it: from the working folder, or from TMPDIR, which is ours only during the runs.
 */
static void set_resource(const Study *study, const char *name)
{
    char here[PATH_MAX];
    const char *in_scratch = name != NULL ? plain_after(name, study->runner->files.scratch) : NULL;
    const char *below = name != NULL && getcwd(here, sizeof here) != NULL ? plain_after(name, here) : NULL;
    study->diagnosis->resource = in_scratch != NULL
                                     ? arena_printf(&study->runner->arena, "$TMPDIR%s", in_scratch)
                                 : below != NULL && *below == '/' ? below + 1
                                                                  : name;
    if (name != NULL && plain_after(name, "port ") != NULL)
        study->diagnosis->remedy =
            "Bind to port 0 and ask the socket which port it got. SO_REUSEADDR helps only "
            "against the connections of an earlier run.";
}

void leftovers_name_resource(const Study *study, const Conditions *failing)
{
    set_resource(study, trace_blame(study_trace(study, *failing, FAILED), study->passing_trace));
}

bool leftovers_try_repeating(const Study *study)
{
    static const ExperimentName names[] = {AGAIN_WITH_FILES, AGAIN_WITHOUT_SETUP, AGAIN_AS_A_NEW_RUN};
    for (size_t i = 0; i < sizeof names / sizeof names[0] && study->of[ALONE].count.failures == 0 &&
                       (i == 0 || !study_is_overdue(study));
         i++) {
        const Experiment *again = study_compare_one(study, names[i], QUICK_ROUNDS);
        if (again != NULL) {
            study_conclude_from(study, again, &study->of[ALONE], &designs[names[i]]);
            leftovers_name_resource(study, &again->conditions);
            return true;
        }
    }
    return false;
}

static bool is_used_later(Trace trace, const TraceEntry *entry)
{
    for (const TraceEntry *later = entry + 1; later < trace.items + trace.count; later++) {
        if (strcmp(later->name, entry->name) == 0)
            return true;
    }
    return false;
}

static bool passes_without(const Study *study, const char *path)
{
    static const Design design = {
        .cause = CAUSE_NOT_REPEATABLE,
        .explanation =
            "It fails on a file that it makes itself, and that an older run has left. It passes without it.",
        .remedy =
            "Remove that file now. Then make the test remove it in a setup, or use a new name each time."};
    const Conditions conditions = {.hidden_path = path, .is_traced = true};
    /* A file that the test only reads is its input, and no leftover. */
    if (study_screen(study, WITHOUT_FILES, conditions) != PASSED ||
        !trace_changes(runner_read_trace(study->runner), path))
        return false;
    Experiment *without =
        study_design(study, WITH_SUSPECT, "alone, without that file", (Conditions){.hidden_path = path});
    if (!study_confirm(study, without, &study->of[ALONE]))
        return false;
    study_conclude_from(study, without, &study->of[ALONE], &design);
    set_resource(study, path);
    return true;
}

bool leftovers_try_hiding_files(const Study *study)
{
    if (study->runner->sandbox == SANDBOX_NONE || !count_all_failed(study->of[ALONE].count))
        return false;
    const Trace trace = study->diagnosis->trace;
    size_t tried = 0;
    for (size_t i = trace.count; i-- > 0 && tried < MOST_HIDDEN_PATHS;) {
        const TraceEntry *entry = &trace.items[i];
        struct stat status;
        if (!entry_uses_resource(entry) || entry->name[0] != '/' || is_used_later(trace, entry) ||
            lstat(entry->name, &status) != 0)
            continue;
        /* Without namespaces, a file can be missing only from a copy. */
        if (study->runner->sandbox == SANDBOX_READ_ONLY)
            study->runner->sandbox = SANDBOX_COPY;
        if (passes_without(study, entry->name))
            return true;
        tried++;
    }
    return false;
}

static bool finds_taken(Trace trace, const char *name)
{
    VECTOR_EACH (entry, &trace) {
        if (name != NULL && entry_found_it_taken(entry) && strcmp(entry->name, name) == 0)
            return true;
    }
    return false;
}

bool leftovers_try_after_a_failure(const Study *study)
{
    Runner *runner = study->runner;
    /* Attempts from one snapshot all fail once one has, so their share would mislead. */
    const double rate = share_of(study->of[ALONE].count, FAILED);
    if (!count_is_mixed(study_total(study)) || !trace_has(study->passing_trace, TRACE_CREATE))
        return false;
    Conditions on_leftovers = {.repetition = RETRIED, .is_traced = true};
    conditions_set(&on_leftovers, SETTING_PREFIX "ROLLBACK", "memory");
    Experiment *again = study_design(study, AFTER_A_FAILURE, NULL, on_leftovers);
    const char *resource = NULL;
    runner->activity = again->label;
    for (uint64_t left = FAILURES_TO_FOLLOW * runs_to_see(rate);
         left > 0 && again->count.runs < FAILURES_TO_FOLLOW; left--) {
        const Observation seen = runner_run(runner, &again->conditions);
        if (seen.first == FAILED) {
            const Trace trace = runner_read_trace(runner);
            count_add(&again->count, seen.last);
            resource = trace_blame(trace, study->passing_trace);
            if (seen.last != FAILED || !finds_taken(trace, resource))
                return false;
        }
        if (study_is_overdue(study))
            break;
    }
    if (resource == NULL)
        return false;
    study_conclude(
        study, CAUSE_NOT_REPEATABLE,
        again->count.runs == FAILURES_TO_FOLLOW ? CONFIDENCE_HIGH : CONFIDENCE_MEDIUM,
        "It fails now and then, and a failure skips its cleaning up. Every later run then fails on what "
        "was left. What causes the first failure was not found.",
        "Clean up in a teardown, which also runs after a failure. Then diagnose it again.");
    set_resource(study, resource);
    return true;
}

static bool takes_a_port(Trace trace)
{
    VECTOR_EACH (entry, &trace) {
        if (entry->kind == TRACE_CREATE && entry->name[0] != '/')
            return true;
    }
    return false;
}

/* In a full sandbox every port is free, so it takes the real network to find one taken. */
bool leftovers_blame_taken_resource(const Study *study)
{
    const SandboxLevel sandbox = study->runner->sandbox;
    const bool has_failed = study_total(study).failures > 0;
    if (sandbox == SANDBOX_FULL ? has_failed || !takes_a_port(study->passing_trace) : !has_failed)
        return false;
    const Conditions real = {.is_traced = true, .has_real_network = true};
    const TraceEntry *last = NULL;
    for (int run = 0; run < QUICK_ROUNDS; run++) {
        if (study_screen(study, ON_THE_REAL_NETWORK, real) != FAILED)
            return false;
        last = trace_last_use(runner_read_trace(study->runner));
        if (last == NULL || last->kind != TRACE_CREATE || !entry_found_it_taken(last))
            return false;
    }
    const bool made_it_before = trace_changes(study->passing_trace, last->name);
    /* Hiding the path would have shown it. */
    if (!made_it_before && sandbox >= SANDBOX_FILES && last->name[0] == '/')
        return false;
    study_conclude(
        study, CAUSE_NOT_REPEATABLE, made_it_before ? CONFIDENCE_MEDIUM : CONFIDENCE_LOW,
        "It fails right after it finds a name or port taken, which an older run has probably left.",
        "Free it now. Then make the test clean up in a teardown, or use a new name each time.");
    study->diagnosis->failing = &study->of[ON_THE_REAL_NETWORK];
    set_resource(study, last->name);
    return true;
}

/* Where the test makes a folder of its own, it is that folder which needs another name. */
static const char *outermost_made(Trace trace, const char *name)
{
    for (const TraceEntry *entry = trace.items; name != NULL && entry != trace.items + trace.count; entry++) {
        const char *rest =
            entry->kind == TRACE_CREATE && entry->number == 0 ? plain_after(name, entry->name) : NULL;
        if (rest != NULL && *rest == '/')
            name = entry->name;
    }
    return name;
}

bool leftovers_try_second_copy(const Study *study)
{
    static const Design design = {
        .cause = CAUSE_COLLISION,
        .explanation =
            "It passes alone, and fails beside a second copy of itself, because both use one name or port.",
        .remedy = "Use a new name each time, as mkdtemp() gives. Until then keep such tests apart, as with "
                  "RESOURCE_LOCK in CTest, and hunt with REPEAT_SANDBOX=1."};
    if (study_total(study).failures > 0)
        return false;
    /* Two copies also compete for the processors, so there must be something else that they share. */
    if (trace_blame(study_trace(study, (Conditions){0}, PASSED), study->passing_trace) == NULL)
        return false;
    Conditions conditions = {.is_traced = true, .variables = {{VARIABLE_LINGER, "1"}}};
    Experiment *single = study_design(study, WITHOUT_SUSPECT, "alone, with the same pauses", conditions);
    conditions.repetition = TWO_RUNS_AT_ONCE;
    Experiment *pair = study_design(
        study, WITH_SUSPECT, "beside a second copy, with pauses after it changes a file or port", conditions);
    pair->requirement = TENFOLD_DIFFERENCE;
    while (pair->count.failures == 0 && pair->count.runs < COPIES_TO_SCREEN && !study_is_overdue(study)) {
        if (experiment_run(study->runner, pair) == NOT_RUN)
            break;
    }
    if (pair->count.failures == 0)
        return false;
    experiments_compare(study->runner, single, &pair, 1, study->runner->request.rounds);
    if (confidence_in(pair) == CONFIDENCE_LOW || outcome_gained(pair) != FAILED)
        return false;
    study_conclude_from(study, pair, single, &design);
    /* The failure that the user has seen may still be a race that was not found. */
    if ((study->traits & TRAIT_THREADS) != 0 && study->diagnosis->confidence == CONFIDENCE_HIGH)
        study->diagnosis->confidence = CONFIDENCE_MEDIUM;
    set_resource(study,
                 outermost_made(study->passing_trace,
                                trace_blame(study_trace(study, conditions, FAILED), study->passing_trace)));
    return true;
}
