#include "inspect/doctor/trials.h"

#include "inspect/lib/own_files.h"
#include "preload/base/files.h"
#include "preload/base/plain.h"
#include "preload/base/status.h"
#include "preload/contract/trial.h"
#include "preload/linux/process.h"

#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <spawn.h>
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

/* The caller's environment, without anything that steers the library. */
static char **trial_environment(Arena *arena, const Trial *trial, const char *preloads)
{
    size_t count = 0;
    while (environ[count] != NULL)
        count++;
    const char **entries = arena_alloc(arena, count + MOST_SETTINGS + 4, sizeof *entries);
    const char **next = entries;
    for (char **entry = environ; *entry != NULL; entry++) {
        if (plain_after(*entry, "REPEAT_") == NULL && plain_after(*entry, "LIBREPEAT_") == NULL &&
            plain_after(*entry, "LD_PRELOAD=") == NULL)
            *next++ = *entry;
    }
    char *preload = arena_alloc(arena, sizeof "LD_PRELOAD=" + strlen(preloads), 1);
    stpcpy(stpcpy(preload, "LD_PRELOAD="), preloads);
    *next++ = preload;
    *next++ = "REPEAT_VERBOSE=1";
    *next++ = "REPEAT_TIMEOUT=30s";
    memcpy((void *)next, (const void *)trial->settings, sizeof trial->settings);
    return (char **)entries;
}

/* The wait status, or -1 with the cause in `output`. */
static int run_in(const char *folder, Arena *arena, const Trial *trial, Text *output)
{
    const char *self = own_executable(arena, output);
    const char *library = self != NULL ? own_library(arena, output) : NULL;
    const char *preloads = library != NULL ? preload_list_with(arena, NULL, library, folder, output) : NULL;
    int ends[2];
    if (preloads == NULL)
        return -1;
    if (pipe2(ends, O_CLOEXEC) != 0) {
        text_printf(output, "pipe: %s", strerror(errno));
        return -1;
    }
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_addchdir_np(&actions, folder);
    posix_spawn_file_actions_adddup2(&actions, ends[1], STDOUT_FILENO);
    posix_spawn_file_actions_adddup2(&actions, ends[1], STDERR_FILENO);
    const char *command[] = {self, "doctor", TRIAL_OPTION, trial->name, NULL};
    pid_t child = 0;
    const int cause = posix_spawn(&child, self, &actions, NULL, (char **)command,
                                  trial_environment(arena, trial, preloads));
    posix_spawn_file_actions_destroy(&actions);
    close(ends[1]);
    char block[PIPE_BUF];
    for (ssize_t length = 0; (length = read(ends[0], block, sizeof block)) > 0;)
        text_add_bytes(output, block, (size_t)length);
    close(ends[0]);
    if (cause != 0)
        text_printf(output, "cannot run %s: %s", self, strerror(cause));
    return cause == 0 ? process_wait(child, 0) : -1;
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
    Text path = {0};
    const char *folder = private_folder_create(&arena, "repeat-doctor");
    text_printf(&path, "%s/" OLD_FILE, folder != NULL ? folder : "");
    bool works = folder != NULL && put_file(text_string(&path), O_EXCL, OLD_CONTENTS);
    if (!works)
        text_printf(&output, "there is no temporary folder to try it in: %s", strerror(errno));
    works = works && run_in(folder, &arena, trial, &output) == 0 &&
            (trial->confirmation == NULL || strstr(text_string(&output), trial->confirmation) != NULL);
    if (!works)
        explain(text_string(&output), why_not);
    if (folder != NULL)
        folder_remove(folder);
    text_release(&path);
    text_release(&output);
    arena_release(&arena);
    return works;
}
