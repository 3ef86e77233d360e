#include "inspect/diagnose/runner.h"

#include "inspect/diagnose/run_environment.h"
#include "inspect/diagnose/subprocess.h"
#include "inspect/lib/own_files.h"
#include "inspect/lib/display.h"
#include "preload/base/files.h"
#include "preload/base/status.h"
#include "preload/contract/handshake.h"
#include "preload/contract/patterns/pattern.h"
#include "preload/contract/settings/setting_table.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#define FIRST_TIMEOUT (30 * SECOND)
#define SHORTEST_TIMEOUT (2 * SECOND)
/* The library needs 2 s to end a test that ignores SIGTERM. */
#define EXTRA_PATIENCE (3 * SECOND)

enum {
    TIMEOUT_FACTOR = 10,
    LAST_OUTPUT = 1000,
    ROOM_FOR_A_KEY = 16,
    RUNS_DESPITE_LIMIT = 5 /* enough to find the test */
};

/* Inside the runner's folder. Each run gets them afresh. */
#define RUN "/run"
#define EVENTS RUN "/events"
#define SCRATCH RUN "/tmp"
#define RULES RUN "/rules.ini"
#define OUTPUT RUN "/output"
#define TRACE RUN "/trace"

typedef struct Path {
    char text[PATH_MAX];
} Path;

static Path path_of(const Runner *runner, const char *name)
{
    Path path;
    snprintf(path.text, sizeof path.text, "%s%s", runner->folder, name);
    return path;
}

void runner_close(Runner *runner)
{
    if (runner->shows_line)
        fputs("\r\033[K", stderr);
    if (runner->folder != NULL)
        folder_remove(runner->folder);
    runner->folder = NULL;
}

void runner_give_up(Runner *runner, int status, const char *format, ...)
{
    runner_close(runner);
    Text raw = {0};
    va_list arguments;
    va_start(arguments, format);
    text_vprintf(&raw, format, arguments);
    va_end(arguments);
    Text shown = {0};
    add_visible(&shown, text_string(&raw), MANY_LINES);
    fprintf(stderr, "repeat-inspect: %s\n", text_string(&shown));
    exit(status);
}

static const char *make_folder_in(Arena *arena, const char *parent)
{
    char resolved[PATH_MAX];
    if (parent == NULL || realpath(parent, resolved) == NULL || !path_fits_preload(resolved))
        return NULL;
    Text pattern = {0};
    text_printf(&pattern, "%s/diagnose-XXXXXX", resolved);
    const char *folder = arena_string(arena, mkdtemp(pattern.bytes));
    text_release(&pattern);
    return folder;
}

void runner_open(Runner *runner, const Request *request)
{
    const char *terminal = getenv("TERM");
    *runner =
        (Runner){.request = *request,
                 .timeout = request->timeout > 0 ? request->timeout : FIRST_TIMEOUT,
                 .random = request->seed,
                 .began = clock_now(),
                 .activity = "",
                 .shows_line = isatty(STDERR_FILENO) && terminal != NULL && strcmp(terminal, "dumb") != 0};
    Text error = {0};
    runner->library = own_library(&runner->arena, &error);
    if (runner->library == NULL)
        runner_give_up(runner, STATUS_CANNOT_GO_ON, "%s", text_string(&error));
    subprocess_hold_signals();
    runner->folder = make_folder_in(&runner->arena, getenv("TMPDIR"));
    if (runner->folder == NULL)
        runner->folder = make_folder_in(&runner->arena, "/tmp");
    if (runner->folder == NULL)
        runner_give_up(runner, STATUS_CANNOT_GO_ON, "cannot create a folder in TMPDIR or /tmp: %s",
                       strerror(errno));
    runner->scratch = arena_string(&runner->arena, path_of(runner, SCRATCH).text);
    runner->preloads =
        preload_list_with(&runner->arena, getenv("LD_PRELOAD"), runner->library, runner->folder, &error);
    if (runner->preloads == NULL)
        runner_give_up(runner, STATUS_CANNOT_GO_ON, "%s", text_string(&error));
}

bool runner_can_select(const Runner *runner, TestList other_tests)
{
    Text selection = {0};
    conditions_add_selection(&selection, &(Conditions){.other_tests = other_tests}, runner->target);
    const bool fits = selection.length + ROOM_FOR_A_KEY < LONGEST_PATTERN_LIST;
    text_release(&selection);
    return fits;
}

/* The selection goes in a file because one variable holds only 128 KiB. */
static bool write_rules(const Runner *runner, const Conditions *conditions)
{
    Text rules = {0};
    if (!conditions->runs_everything && runner->target != NULL) {
        text_add(&rules, "only = ");
        conditions_add_selection(&rules, conditions, runner->target);
    }
    const int file =
        open(path_of(runner, RULES).text, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, S_IRUSR | S_IWUSR);
    const bool is_written = file >= 0 && write_all(file, text_string(&rules), rules.length);
    text_release(&rules);
    return file >= 0 && close(file) == 0 && is_written;
}

static char **environment_for(const Runner *runner, const Conditions *conditions, Arena *arena)
{
    const bool tries_pattern = runner->target == NULL && !conditions->runs_everything;
    const Variable own[] = {
        {"LD_PRELOAD", runner->preloads},
        {"TMPDIR", runner->scratch},
        {HANDSHAKE_NO_RECORD, "1"},
        {HANDSHAKE_NO_WHOLE_RUNS, "1"},
        {SETTING_PREFIX "CONFIG", arena_string(arena, path_of(runner, RULES).text)},
        {SETTING_PREFIX "REPORT_DIR", arena_string(arena, path_of(runner, EVENTS).text)},
        {SETTING_PREFIX "ONLY", tries_pattern ? runner->request.test : NULL},
        {VARIABLE_TRACE, conditions->is_traced ? arena_string(arena, path_of(runner, TRACE).text) : NULL},
        {NULL, NULL},
    };
    return run_environment_make(arena, own, conditions, runner->timeout);
}

static void prepare(Runner *runner, const Conditions *conditions)
{
    folder_remove(path_of(runner, RUN).text);
    if (!folder_create(runner->scratch) || !write_rules(runner, conditions) ||
        (conditions->is_traced && mknod(path_of(runner, TRACE).text, S_IFREG | S_IRUSR | S_IWUSR, 0) != 0))
        runner_give_up(runner, STATUS_CANNOT_GO_ON, "cannot prepare a run in %s: %s", runner->folder,
                       strerror(errno));
}

static Observation observe(Runner *runner, const Conditions *conditions, bool lists_tests)
{
    const Question question = {runner->target, lists_tests,
                               !conditions_have_other_tests(conditions) || runner->has_failed_after_test};
    Observation observation;
    Text error = {0};
    if (!observation_read(&observation, &runner->arena, path_of(runner, EVENTS).text, question, &error))
        runner_give_up(runner, STATUS_CANNOT_GO_ON, "%s", text_string(&error));
    runner->has_failed_after_test |= observation.failed_after_test;
    if (conditions_run_twice(conditions) && observation.count.failures > 0)
        observation.last = FAILED;
    return observation;
}

static Termination start_and_wait(const Runner *runner, const Conditions *conditions)
{
    Arena arena = {0};
    const Path output = path_of(runner, OUTPUT);
    const Path events = path_of(runner, EVENTS);
    const NamespaceOptions sandbox = {.shared_paths = (const char *const[]){runner->folder, NULL},
                                      .shares_network = runner->sandbox != SANDBOX_FOR_FILES_AND_PORTS};
    const bool is_sandboxed =
        (runner->sandbox != NO_SANDBOX || conditions->hidden_path != NULL) && !conditions->avoids_sandbox;
    const Termination termination = subprocess_run(&(Subprocess){
        runner->request.command, environment_for(runner, conditions, &arena), conditions,
        is_sandboxed ? &sandbox : NULL, output.text, events.text, runner->timeout + EXTRA_PATIENCE});
    arena_release(&arena);
    return termination;
}

static bool is_out_of_time(const Runner *runner)
{
    return runner->request.limit > 0 && runner->runs >= RUNS_DESPITE_LIMIT &&
           clock_now() - runner->began > runner->request.limit;
}

static Observation run(Runner *runner, const Conditions *conditions, bool lists_tests)
{
    prepare(runner, conditions);
    if (is_out_of_time(runner)) {
        runner->has_left_out_runs = true;
        return (Observation){0};
    }
    runner->runs += conditions_run_twice(conditions) ? 2 : 1;
    if (runner->shows_line)
        fprintf(stderr, "\rrun %" PRIu64 ": %.60s\033[K", runner->runs, runner->activity);
    const Termination termination = start_and_wait(runner, conditions);
    if (termination.interruption != 0) {
        runner_close(runner);
        subprocess_obey(termination.interruption);
    }
    const int error = termination.start_error;
    if (error == CONDITIONS_NOT_POSSIBLE || (error != 0 && conditions->user != USER_AS_GIVEN))
        return (Observation){0};
    /* A sandbox may hide the program; the run outside it then tells. */
    if (error != 0 && (runner->sandbox == NO_SANDBOX || runner->runs > 1) && conditions->hidden_path == NULL)
        runner_give_up(runner,
                       error == EAGAIN || error == ENOMEM || runner->runs > 2 ? STATUS_CANNOT_GO_ON
                                                                              : STATUS_BAD_INPUT,
                       "cannot run %s: %s", runner->request.command[0], strerror(error));
    runner->last_wait_status = termination.wait_status;
    runner->last_was_stuck = termination.was_stuck;
    return observe(runner, conditions, lists_tests);
}

Observation runner_run(Runner *runner, const Conditions *conditions)
{
    return run(runner, conditions, false);
}

Observation runner_run_and_list(Runner *runner, const Conditions *conditions)
{
    return run(runner, conditions, true);
}

Observation runner_read_again(Runner *runner)
{
    return observe(runner, &(Conditions){0}, false);
}

Trace runner_read_trace(Runner *runner)
{
    return trace_read(&runner->arena, path_of(runner, TRACE).text);
}

void runner_learn_pace(Runner *runner, Nanoseconds whole_run)
{
    const Nanoseconds ample = whole_run * TIMEOUT_FACTOR;
    if (runner->request.timeout == 0)
        runner->timeout = ample > SHORTEST_TIMEOUT ? ample : SHORTEST_TIMEOUT;
}

void runner_add_last_output(const Runner *runner, Text *text)
{
    const int status = runner->last_wait_status;
    if (runner->last_was_stuck)
        text_add(text, "The program was ended because no test began or ended; --timeout gives it longer.");
    else if (WIFSIGNALED(status))
        text_printf(text, "The program died of signal %d (%s).", WTERMSIG(status),
                    strsignal(WTERMSIG(status)));
    else
        text_printf(text, "The program exited with status %d.", WEXITSTATUS(status));
    const int file = open(path_of(runner, OUTPUT).text, O_RDONLY | O_CLOEXEC);
    const off_t size = lseek(file, 0, SEEK_END);
    if (size > 0) {
        text_add(text, " Its output ended with:\n");
        text_add_file_part(text, file, size > LAST_OUTPUT ? size - LAST_OUTPUT : 0, LAST_OUTPUT);
        text_truncate(text, text->length - (text->bytes[text->length - 1] == '\n'));
    }
    if (file >= 0)
        close(file);
}
