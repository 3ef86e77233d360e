#include "inspect/diagnose/sandboxing.h"

#include "preload/linux/mounts.h"

#include <errno.h>

/* A test that fails in half its runs keeps this pattern once in 256 diagnoses, and then only runs slower. */
enum { SANDBOX_ROUNDS = 4 };

/* These errors are rare outside a sandbox. */
static const char *denied_path(const Runner *runner, Trace trace)
{
    VECTOR_EACH (entry, &trace) {
        const int error = entry->number;
        const bool is_denial =
            sandbox_denies_changes(runner->sandbox)
                ? error == EACCES
                : runner->sandbox != SANDBOX_NONE && (error == EROFS || error == EXDEV || error == EOVERFLOW);
        if (is_denial && entry_uses_resource(entry) && entry->kind != TRACE_READ)
            return path_is_below(entry->name, runner->files.scratch) ? "a file in TMPDIR" : entry->name;
    }
    return NULL;
}

static bool passes_only_at(Runner *runner, SandboxLevel other)
{
    const SandboxLevel usual = runner->sandbox;
    for (int round = 0; round < SANDBOX_ROUNDS; round++) {
        runner->sandbox = other;
        /* A denied change may just hide the failure. */
        const bool passes = runner_run(runner, &(Conditions){.is_traced = true}).last == PASSED &&
                            denied_path(runner, runner_read_trace(runner)) == NULL;
        runner->sandbox = usual;
        const Observation inside = passes ? runner_run(runner, &(Conditions){0}) : (Observation){0};
        if (inside.last != FAILED)
            return false;
        /* It waited for a server, and each further round would take as long. */
        if (inside.has_timeout)
            break;
    }
    return true;
}

bool sandboxing_gives_copy(Runner *runner)
{
    if (runner->sandbox != SANDBOX_READ_ONLY || denied_path(runner, runner_read_trace(runner)) == NULL)
        return false;
    runner->sandbox = SANDBOX_COPY;
    return true;
}

bool sandboxing_finds_better(Runner *runner)
{
    for (SandboxLevel level = runner->sandbox; (level = sandbox_next_level(level)) != SANDBOX_NONE;) {
        if (passes_only_at(runner, level)) {
            runner->sandbox = level;
            return true;
        }
    }
    return false;
}

static bool leave_out_experiments(const Study *study, const char *why)
{
    Arena *arena = &study->runner->arena;
    return study_conclude(
        study, CAUSE_UNKNOWN, CONFIDENCE_LOW,
        arena_printf(arena,
                     "The experiments were left out, because a test that runs without the ones before it may "
                     "change or delete your files. %s",
                     why),
        arena_printf(
            arena,
            "There is no full sandbox here, as %s. Or give --no-sandbox, in a copy of the project that "
            "you can afford to lose.",
            sandbox_obstacle()));
}

bool sandboxing_is_missing(const Study *study)
{
    Runner *runner = study->runner;
    if (runner->sandbox != SANDBOX_NONE || runner->request.avoids_sandbox)
        return false;
    runner->target = runner->request.test;
    return leave_out_experiments(study, "This system has no way to prevent that.");
}

bool sandboxing_is_in_the_way(const Study *study, Trace trace, Outcome outcome)
{
    Runner *runner = study->runner;
    const char *path = denied_path(runner, trace);
    if (path != NULL)
        study->diagnosis->denied_path = path;
    return path != NULL && outcome == FAILED && sandbox_denies_changes(runner->sandbox) &&
           leave_out_experiments(study, arena_printf(&runner->arena,
                                                     "Here that can be prevented only by denying all changes "
                                                     "outside TMPDIR and a copy of the working folder, and "
                                                     "the test fails once the program is denied %s.",
                                                     path));
}

void sandboxing_qualify(const Study *study)
{
    Runner *runner = study->runner;
    Diagnosis *diagnosis = study->diagnosis;
    const bool always_fails = diagnosis->cause == CAUSE_ALWAYS_FAILS;
    const char *note = NULL;
    if (diagnosis->denied_path != NULL && diagnosis->cause != CAUSE_UNKNOWN)
        note = arena_printf(&runner->arena,
                            "The sandbox denied the program a change to %s, so experiments on what it leaves "
                            "there were left out.",
                            diagnosis->denied_path);
    else if (always_fails && sandbox_denies_changes(runner->sandbox))
        note = "Its runs were denied all changes outside TMPDIR and a copy of the working folder, and those "
               "of modes and times anywhere.";
    if (note == NULL)
        return;
    if (always_fails || diagnosis->cause == CAUSE_STABLE)
        diagnosis->confidence = CONFIDENCE_LOW;
    diagnosis->explanation = arena_printf(
        &runner->arena, "%s %s With --no-sandbox it changes the real files.", diagnosis->explanation, note);
}
