#include "inspect/doctor/trials.h"

#include "inspect/lib/child.h"
#include "inspect/lib/own_files.h"
#include "inspect/lib/paths.h"
#include "inspect/lib/workspace.h"
#include "preload/base/files.h"
#include "preload/base/status.h"
#include "preload/contract/trial.h"

#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#define OLD_FILE "old"
#define OLD_CONTENTS "as it was"
#define NEW_FILE "new"

enum { MOST_SETTINGS = 3 };

/* These run in the trial's own process, under the library. */

static pid_t process_of_main;
static bool is_memory_used;

static bool memory_is_clean(void)
{
    const bool was_used = is_memory_used;
    is_memory_used = true;
    return !was_used;
}

static bool is_retry(void)
{
    const char *attempt = getenv("REPEAT_CURRENT_ATTEMPT");
    return attempt != NULL && strcmp(attempt, "1") != 0;
}

static bool put_file(const char *path, int flags, const char *contents)
{
    const int file = open(path, O_WRONLY | O_CREAT | O_CLOEXEC | flags, S_IRUSR | S_IWUSR);
    const bool is_written = file >= 0 && write_all(file, contents, strlen(contents));
    return file >= 0 && close(file) == 0 && is_written;
}

static bool makes_new_file(void)
{
    return put_file(NEW_FILE, O_EXCL, "");
}

/* After a new start, main() would have run in this very process. */
static bool retry_is_a_copy(void)
{
    return memory_is_clean() && is_retry() && getpid() != process_of_main;
}

static bool retry_finds_old_files(void)
{
    char contents[sizeof OLD_CONTENTS + 1];
    return read_small_file(OLD_FILE, contents, sizeof contents) && strcmp(contents, OLD_CONTENTS) == 0 &&
           makes_new_file() && put_file(OLD_FILE, O_TRUNC, "changed") && is_retry();
}

typedef struct Trial {
    const char *name;
    bool (*test)(void);
    const char *settings[MOST_SETTINGS];
    /* What the library says of a way that the test cannot tell from another without spoiling it. */
    const char *confirmation;
} Trial;

static const Trial trials[FEATURE_COUNT] = {
    [FEATURE_SNAPSHOTS] = {"snapshots",
                           retry_is_a_copy,
                           {"REPEAT_ATTEMPTS=2", "REPEAT_ROLLBACK=memory"},
                           NULL},
    [FEATURE_FILE_ROLLBACK] = {"files",
                               retry_finds_old_files,
                               {"REPEAT_ATTEMPTS=2", "REPEAT_ROLLBACK=files"},
                               NULL},
    [FEATURE_IN_PLACE] = {"in-place",
                          memory_is_clean,
                          {"REPEAT_ATTEMPTS=20", "REPEAT_CRITERIA=every"},
                          "attempts are restored in place"},
    [FEATURE_SANDBOX] = {"sandbox",
                         makes_new_file,
                         {"REPEAT_ATTEMPTS=3", "REPEAT_CRITERIA=every", "REPEAT_SANDBOX=1"},
                         NULL},
};

int trial_main(const char *name, char **arguments)
{
    __typeof__(&librepeat_run_trial) run = (__typeof__(run))dlsym(RTLD_DEFAULT, TRIAL_ENTRY);
    if (run == NULL) {
        fputs("the library was not loaded, or is of another release\n", stderr);
        return STATUS_CANNOT_GO_ON;
    }
    process_of_main = getpid();
    for (const Trial *trial = trials; trial < trials + FEATURE_COUNT; trial++) {
        if (strcmp(name, trial->name) == 0)
            return run(arguments, trial->test) ? 0 : STATUS_FAILED;
    }
    return STATUS_BAD_INPUT;
}

/* The rest runs in doctor. */

/* Gives what it printed, or why it could not be run, in `output`. */
static ChildEnd run_in(const Workspace *workspace, Arena *arena, const Trial *trial, Text *output)
{
    const RunFolder files = run_folder_named(workspace, arena, trial->name);
    const char *self = own_executable(arena, output);
    if (self == NULL)
        return (ChildEnd){.wait_status = -1};
    if (!run_folder_reset(&files) ||
        !put_file(path_join(arena, files.scratch, OLD_FILE), O_EXCL, OLD_CONTENTS)) {
        text_printf(output, "there is no temporary folder to try it in: %s", strerror(errno));
        return (ChildEnd){.wait_status = -1};
    }
    const char *const command[] = {self, "doctor", TRIAL_OPTION, trial->name, NULL};
    Invocation invocation = {files.scratch, words_of(arena, (char *const *)command),
                             words_of(arena, environ)};
    invocation_remove_ours(arena, &invocation);
    invocation_set(arena, &invocation, "LD_PRELOAD", workspace->preload);
    words_add(arena, &invocation.environment, "REPEAT_VERBOSE=1");
    words_add(arena, &invocation.environment, "REPEAT_TIMEOUT=30s");
    for (size_t i = 0; i < MOST_SETTINGS && trial->settings[i] != NULL; i++)
        words_add(arena, &invocation.environment, trial->settings[i]);
    const ChildEnd end = child_run(
        &(Child){.invocation = invocation, .output = files.output, .errors = files.output, .grace = SECOND});
    text_add_file(output, files.output);
    if (end.start_error != 0)
        text_printf(output, "cannot run %s: %s", self, strerror(end.start_error));
    return end;
}

/* The library's own reason, if it has given one. */
static void explain(const char *output, Text *why_not)
{
    static const char *const leads[] = {
        "is not retried: ", "is not repeated: ", "repeat: error: ", ", because ", "repeat: warning: "};
    const char *reason = NULL;
    for (size_t i = 0; reason == NULL && i < sizeof leads / sizeof *leads; i++) {
        reason = strstr(output, leads[i]);
        reason = reason != NULL ? reason + strlen(leads[i]) : NULL;
    }
    if (reason == NULL)
        reason = *output != '\0' && strstr(output, "repeat: ") == NULL
                     ? output
                     : "a small test that relies on it failed";
    text_add_bytes(why_not, reason, strcspn(reason, "\n"));
}

bool trial_run(Feature feature, Text *why_not)
{
    const Trial *trial = &trials[feature];
    Arena arena = {0};
    Text output = {0};
    Workspace workspace;
    children_hold_signals(CHILDREN_DETACHED);
    const ChildEnd end = workspace_create(&workspace, &arena, "repeat-doctor", &output)
                             ? run_in(&workspace, &arena, trial, &output)
                             : (ChildEnd){.wait_status = -1};
    workspace_destroy(&workspace);
    if (end.interruption != 0)
        exit_with_wait_status(W_EXITCODE(0, end.interruption));
    children_release_signals();
    const bool works = end.wait_status == 0 && (trial->confirmation == NULL ||
                                                strstr(text_string(&output), trial->confirmation) != NULL);
    if (!works)
        explain(text_string(&output), why_not);
    text_release(&output);
    arena_release(&arena);
    return works;
}
