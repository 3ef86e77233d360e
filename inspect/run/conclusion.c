#include "inspect/run/conclusion.h"

#include "inspect/lib/run_history.h"
#include "inspect/run/say.h"
#include "inspect/run/summary.h"
#include "preload/base/files.h"
#include "preload/base/status.h"
#include "preload/contract/run_notes.h"
#include "preload/contract/variables.h"
#include "preload/linux/process_info.h"

#include <fcntl.h>
#include <inttypes.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

enum { COPY_BLOCK = 1 << 30, LONGEST_LAST_EVENT = 16 * 1024 };

static void note_file(void *found, int folder, const char *name)
{
    (void)folder;
    (void)name;
    *(bool *)found = true;
}

static bool has_event_files(const char *events)
{
    bool found = false;
    folder_each(AT_FDCWD, events, note_file, &found);
    return found;
}

/* A program's file is named NAME-TIME-PROCESS, and its last event ends the run. */
static void note_unended_program(void *is_found, int folder, const char *name)
{
    const char *number = strrchr(name, '-');
    const pid_t process = number != NULL ? (pid_t)strtol(number + 1, NULL, 10) : 0;
    ProcessInfo info;
    if (process <= 0 || !process_read(process, &info) || info.is_dead)
        return;
    const int file = openat(folder, name, O_RDONLY | O_CLOEXEC);
    const off_t size = lseek(file, 0, SEEK_END);
    Text end = {0};
    text_add_file_part(&end, file, size > LONGEST_LAST_EVENT ? size - LONGEST_LAST_EVENT : 0,
                       LONGEST_LAST_EVENT);
    *(bool *)is_found |= strstr(text_string(&end), "\"kind\":\"runEnded\"") == NULL;
    text_release(&end);
    close(file);
}

/*
 * ctest ends at once, while its test programs are still recording what they know. Ctrl-C has reached them
 * all, but SIGTERM may not have. Another Ctrl-C ends the wait.
 */
static void await_interrupted_programs(const char *events, int signal)
{
    const Nanoseconds deadline = clock_now() + (signal == SIGINT ? 10 : 1) * SECOND;
    const struct timespec pause = clock_timespec(10 * MILLISECOND);
    sigset_t impatience;
    sigemptyset(&impatience);
    sigaddset(&impatience, SIGINT);
    /* timeout(1) signals both its child and the group. */
    sigtimedwait(&impatience, NULL, &(struct timespec){0});
    bool is_running;
    do {
        is_running = false;
        folder_each(AT_FDCWD, events, note_unended_program, &is_running);
    } while (is_running && clock_now() < deadline && sigtimedwait(&impatience, NULL, &pause) < 0);
}

typedef struct Handover {
    int destination;
    bool is_complete;
} Handover;

/* A copy, since the two folders may be on different file systems. */
static void pass_file(void *context, int folder, const char *name)
{
    Handover *handover = context;
    const int from = openat(folder, name, O_RDONLY | O_NOFOLLOW | O_CLOEXEC);
    const int to =
        openat(handover->destination, name, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, S_IRUSR | S_IWUSR);
    ssize_t copied = 1;
    while (copied > 0)
        copied = sendfile(to, from, NULL, COPY_BLOCK);
    handover->is_complete &= copied == 0;
    close(from);
    close(to);
}

/* To the repeat-run that this one runs under. False when some could not be. */
static bool pass_events_on(const char *events, const char *outer_events)
{
    Handover handover = {open(outer_events, O_PATH | O_DIRECTORY | O_CLOEXEC), true};
    if (handover.destination < 0)
        return false;
    folder_each(AT_FDCWD, events, pass_file, &handover);
    close(handover.destination);
    return handover.is_complete;
}

static int exited_with(int status)
{
    return W_EXITCODE(status, 0);
}

static bool is_green(int wait_status)
{
    return wait_status == 0 || wait_status == exited_with(STATUS_SKIPPED);
}

static void warn_that_nothing_was_hooked(const Command *command, const RunCoverage *coverage)
{
    if (command->obstacle != NULL) {
        say("warning: no test program was hooked: %s %s and cannot load the library; use --scope process",
            command->arguments[0], command->obstacle);
        return;
    }
    say("warning: no test program was hooked, so nothing was retried or repeated");
    if (coverage->uncovered.count == 0)
        say("`repeat-inspect doctor PROGRAM` checks whether a test program can be hooked through LD_PRELOAD, "
            "and --scope process repeats a command that uses no known test framework");
}

/* True when it has warned. */
static bool warn_of_unmatched_only(Launched *run, const RunCoverage *coverage)
{
    if (coverage->only_has_matched ||
        (run->settings->of_program.only == NULL && coverage->nearest_test == NULL))
        return false;
    Text warning = {0};
    text_add(&warning, "--only (REPEAT_ONLY) matches no test in any program");
    if (coverage->nearest_test != NULL)
        text_printf(&warning, "; the nearest is %s, in %s", coverage->nearest_test,
                    coverage->nearest_program);
    command_record_add_warning(&run->record, text_string(&warning));
    text_release(&warning);
    return true;
}

static bool warn_of_empty_hunt(Launched *run, const RunCoverage *coverage)
{
    if (!settings_ask_for_hunt(&run->settings->of_program) || coverage->has_hunted)
        return false;
    command_record_add_warning(&run->record, "the hunt found no test that it could repeat");
    return true;
}

/* Looks only at the end of the file, where a run that simply passed has nothing after its status. */
static void note_unclean_end(void *is_found, int folder, const char *name)
{
    static const char clean_end[] = "\"status\":0}\n";
    char end[sizeof clean_end] = "";
    const int file = openat(folder, name, O_RDONLY | O_CLOEXEC);
    if (lseek(file, 1 - (off_t)sizeof end, SEEK_END) < 0 || read(file, end, sizeof end - 1) < 0 ||
        strcmp(end, clean_end) != 0)
        *(bool *)is_found = true;
    close(file);
}

static void record_ending(Launched *run, const RunCoverage *coverage, ChildEnd ending, int wait_status)
{
    const int signal = WIFSIGNALED(wait_status) ? WTERMSIG(wait_status) : ending.interruption;
    const int status = WIFSIGNALED(wait_status) ? 128 + signal : WEXITSTATUS(wait_status);
    /* A hooked program that is itself the command has recorded how it ended, unless it never got that far. */
    const bool is_told = coverage->first_process == ending.process && wait_status == ending.wait_status &&
                         has_event_files(run->events);
    bool is_news = !is_green(wait_status);
    /* So is a success that tells the reports that the command has accepted a program's failure. */
    if (!is_news && !is_told)
        folder_each(AT_FDCWD, run->events, note_unclean_end, &is_news);
    command_record_add_ending(
        &run->record,
        (CommandEnding){status, signal, ending.interruption != 0, wait_status != ending.wait_status},
        ending.interruption != 0 || (is_news && !is_told));
}

static void tell_outer_run(Arena *arena, const char *events, const RunCoverage *coverage)
{
    const char *outer = getenv(VARIABLE_LAUNCHER_DIR);
    if (outer == NULL)
        return;
    if (!pass_events_on(events, outer))
        say("warning: cannot pass the results on to the outer repeat-run, in %s", outer);
    const char *mark = getenv(VARIABLE_DRIVER_TEST);
    if (coverage->programs > 0)
        run_note_write(outer, RUN_NOTE(NOTE_COVERED,
                                       mark == NULL ? "" : arena_copy(arena, mark, strcspn(mark, ":")), "0"));
    if (coverage->has_hunted)
        run_note_write(outer, (RunNote){.kind = NOTE_HUNTED});
    if (coverage->has_standing_failure)
        run_note_write(outer, (RunNote){.kind = NOTE_FAILURE_STANDS});
    if (coverage->only_has_matched)
        run_note_write(outer, (RunNote){.kind = NOTE_ONLY_MATCHED});
}

/* False when a report that was asked for has not been written. */
static bool sum_up(Arena *arena, const Launched *run, bool has_results)
{
    const char *events = run->events;
    if (has_results)
        return summary_write(arena, run->options, events);
    if (run->record.has_news)
        summary_write(arena, &(Options){0}, events);
    if (summary_has_files(run->options))
        say("error: a report was not written: there are no results to put in it");
    return !summary_has_files(run->options);
}

int conclude(Arena *arena, Launched *run, ChildEnd ending)
{
    if (ending.start_error != 0)
        ending.wait_status = exited_with(command_explain_failure(run->command->path, ending.start_error));
    if (ending.interruption != 0)
        await_interrupted_programs(run->events, ending.interruption);
    int wait_status = ending.wait_status;
    const RunCoverage coverage = run_coverage_read(arena, run->events);
    const bool has_events = has_event_files(run->events);
    if (!has_events && ending.start_error == 0)
        warn_that_nothing_was_hooked(run->command, &coverage);
    for (size_t i = 0; i < coverage.uncovered.count; i++)
        command_record_add_uncovered(&run->record, coverage.uncovered.items[i]);

    /* A run that was cut short may not have come to the program with the test. */
    const bool is_cut_short = WIFSIGNALED(wait_status) || ending.interruption != 0 || ending.start_error != 0;
    const bool ran_nothing = !is_cut_short && (warn_of_unmatched_only(run, &coverage) ||
                                               (wait_status == 0 && warn_of_empty_hunt(run, &coverage)));
    if (ran_nothing && is_green(wait_status))
        wait_status = exited_with(STATUS_BAD_INPUT);
    if (is_green(wait_status) && (coverage.has_standing_failure || ending.interruption != 0)) {
        say("the command succeeded, but %s, so the run fails",
            ending.interruption != 0 ? "it was interrupted" : "only because of what a retry printed");
        wait_status = exited_with(STATUS_FAILED);
    }
    record_ending(run, &coverage, ending, wait_status);
    /* Without the record, a report could be green although the command has failed. */
    bool has_reports = command_record_finish(&run->record, run->events);
    if (has_reports) {
        /* An outer run keeps these results among its own. */
        if (run->settings->keeps_history && getenv(VARIABLE_LAUNCHER_DIR) == NULL && has_events)
            run_history_add(arena, run->events);
        tell_outer_run(arena, run->events, &coverage);
        has_reports = sum_up(
            arena, run, has_events || coverage.uncovered.count > 0 || is_cut_short || !is_green(wait_status));
    }
    if (wait_status == 0 && run->settings->has_default_attempts &&
        settings_ask_for_hunt(&run->settings->of_program))
        say("this hunt made only the default of %" PRIu64
            " attempts; to go on for longer, add --duration 1m or --attempts 1000",
            run->settings->of_program.attempts);
    return wait_status == 0 && !has_reports ? exited_with(STATUS_BAD_INPUT) : wait_status;
}
