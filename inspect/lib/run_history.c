#include "inspect/lib/run_history.h"

#include "inspect/lib/paths.h"
#include "preload/base/clock.h"
#include "preload/base/files.h"
#include "preload/base/key.h"
#include "preload/base/span.h"
#include "preload/base/vector.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#define EVENT_START "{\"version\":1,\"kind\":\""
#define EVENT_EXTENSION ".jsonl"
#define LONGEST_WRITE (600 * SECOND)

enum {
    MEBIBYTE = 1024 * 1024,
    MOST_PROJECTS = 32,
    MOST_RUNS = 50,
    MOST_BYTES = 8 * MEBIBYTE, /* of one project */
    /* Of one run: for the tests of programs with failures, for those programs in all, and for the others. */
    ROOM_FOR_FAILED_TESTS = 2 * MEBIBYTE,
    ROOM_FOR_FAILED = 3 * MEBIBYTE,
    ROOM_FOR_CLEAN = 4 * MEBIBYTE,
    LONGEST_PROJECT_NAME = 40,
    MOST_TRIES_FOR_LOCK = 50,
};

/* Where the history lies. */

/* NULL when there is no such place. */
static const char *state_folder(Arena *arena)
{
    const char *state = getenv("XDG_STATE_HOME");
    if (state != NULL && state[0] == '/')
        return path_join(arena, state, "librepeat");
    /* Under sudo, HOME may be another user's. In a package build it must not come to exist. */
    const char *home = getenv("HOME");
    struct stat status;
    const bool is_ours =
        home != NULL && home[0] == '/' && stat(home, &status) == 0 && status.st_uid == geteuid();
    return is_ours ? path_join(arena, home, ".local/state/librepeat") : NULL;
}

static const char *project_folder(Arena *arena)
{
    char here[PATH_MAX];
    const char *state = state_folder(arena);
    if (state == NULL || getcwd(here, sizeof here) == NULL)
        return NULL;
    return path_printf(arena, "%s/%.*s-%016" PRIx64, state, LONGEST_PROJECT_NAME, path_base_name(here),
                       key_of(here));
}

/* The history names programs that diagnose will run, so nobody else may have been able to write it. */
static int open_private(const char *path)
{
    const int folder = open(path, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
    struct stat status;
    if (folder < 0 || (fstat(folder, &status) == 0 && status.st_uid == geteuid() &&
                       (status.st_mode & (S_IRWXG | S_IRWXO)) == 0))
        return folder;
    close(folder);
    return -1;
}

/* Dropping what is oldest. */

typedef struct Kept {
    const char *name;
    Nanoseconds time;
    uint64_t size;
} Kept;

typedef struct KeptList {
    Arena *arena;
    Vector(Kept) all;
} KeptList;

static int newest_first(const void *left, const void *right)
{
    const Kept *a = left;
    const Kept *b = right;
    return a->time != b->time ? (a->time > b->time ? -1 : 1) : strcmp(b->name, a->name);
}

static void sort_kept(KeptList *list)
{
    if (list->all.count > 1)
        qsort(list->all.items, list->all.count, sizeof(Kept), newest_first);
}

/* A run is named TIME-SIZE-PROCESS, which spares a passing run a stat() of each. */
static void note_run(void *context, int folder, const char *name)
{
    KeptList *list = context;
    Span rest = span_of(name);
    uint64_t time = 0;
    uint64_t size = 0;
    if (!span_to_number(span_take_until(&rest, '-'), &time) ||
        !span_to_number(span_take_until(&rest, '-'), &size))
        return;
    if (strstr(name, EVENT_EXTENSION) != NULL)
        vector_add_in(list->arena, &list->all,
                      (Kept){arena_string(list->arena, name), (Nanoseconds)time, size});
    else if (clock_wall() - LONGEST_WRITE > (Nanoseconds)time)
        unlinkat(folder, name, 0); /* its writer was killed */
}

static void drop_old_runs(Arena *arena, int folder)
{
    /* Another run is soon done with this. A reader may not be, and then the next run tidies up. */
    for (int tries = 1; flock(folder, LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK; tries++) {
        if (tries == MOST_TRIES_FOR_LOCK)
            return;
        clock_sleep(MILLISECOND);
    }
    KeptList runs = {.arena = arena};
    folder_each(folder, ".", note_run, &runs);
    sort_kept(&runs);
    uint64_t size = 0;
    for (size_t i = 0; i < runs.all.count; i++) {
        size += runs.all.items[i].size;
        if (i >= MOST_RUNS || size > MOST_BYTES)
            unlinkat(folder, runs.all.items[i].name, 0);
    }
}

static void note_project(void *context, int folder, const char *name)
{
    KeptList *list = context;
    const char *key = strrchr(name, '-');
    struct stat status;
    if (key != NULL && strspn(key + 1, "0123456789abcdef") == 2 * sizeof(Key) &&
        key[1 + 2 * sizeof(Key)] == '\0' && fstatat(folder, name, &status, AT_SYMLINK_NOFOLLOW) == 0 &&
        S_ISDIR(status.st_mode))
        vector_add_in(list->arena, &list->all,
                      (Kept){arena_string(list->arena, name),
                             status.st_mtim.tv_sec * SECOND + status.st_mtim.tv_nsec, 0});
}

static void drop_old_projects(Arena *arena, const char *state)
{
    KeptList projects = {.arena = arena};
    folder_each(AT_FDCWD, state, note_project, &projects);
    sort_kept(&projects);
    for (size_t i = MOST_PROJECTS; i < projects.all.count; i++)
        folder_remove(path_join(arena, state, projects.all.items[i].name));
}

static int open_or_create(Arena *arena, const char *path)
{
    const int folder = open_private(path);
    if (folder >= 0)
        return folder;
    const mode_t mask = umask(S_IRWXG | S_IRWXO);
    const bool is_made = folder_create(path);
    umask(mask);
    if (is_made)
        drop_old_projects(arena, path_folder(arena, path));
    return open_private(path);
}

/* The files of a run, as one. */

typedef struct RunText {
    Text failed; /* the programs that did not simply pass, and the command */
    Text clean;
    bool is_partial;
} RunText;

static bool is_event(Span line, const char *kind)
{
    return span_take_prefix(&line, EVENT_START) && span_take_prefix(&line, kind);
}

static bool holds(Span events, const char *text)
{
    return memmem(events.start, span_length(events), text, strlen(text)) != NULL;
}

/* Without such an event a report could not tell how the program came out. */
static bool is_essential(Span line)
{
    return !is_event(line, "") || is_event(line, "run") || is_event(line, "verdict") ||
           is_event(line, "programNotCovered");
}

static void add_events(RunText *run, Span events)
{
    const bool is_clean = holds(events, "\"status\":0}\n") && is_event(events, "runStarted") &&
                          !holds(events, EVENT_START "issueRecorded");
    Text *text = is_clean ? &run->clean : &run->failed;
    const size_t room = is_clean ? ROOM_FOR_CLEAN : ROOM_FOR_FAILED;
    const size_t before = text->length;
    bool has_room_for_tests = is_clean || before < ROOM_FOR_FAILED_TESTS;
    /* A program that was killed may have left half a line. */
    while (!span_is_empty(events) && events.end[-1] != '\n')
        events.end--;
    while (!span_is_empty(events) && text->length <= room) {
        const Span line = span_take_until(&events, '\n');
        if (!has_room_for_tests && !is_essential(line))
            run->is_partial = true;
        else if (!is_clean || !is_event(line, "testStarted"))
            text_add_bytes(text, line.start, span_length(line) + 1);
        if (!is_clean && text->length >= ROOM_FOR_FAILED_TESTS && is_event(line, "testEnded"))
            has_room_for_tests = false;
    }
    if (text->length > room) {
        text_truncate(text, before);
        run->is_partial = true;
    }
}

static void add_file(void *run, int folder, const char *name)
{
    const char *extension = strrchr(name, '.');
    if (extension == NULL || strcmp(extension, EVENT_EXTENSION) != 0)
        return;
    const int file = openat(folder, name, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);
    if (file < 0)
        return;
    const off_t size = lseek(file, 0, SEEK_END);
    char *events = size > 0 ? mmap(NULL, (size_t)size, PROT_READ, MAP_PRIVATE, file, 0) : MAP_FAILED;
    close(file);
    if (events == MAP_FAILED)
        return;
    add_events(run, (Span){events, events + size});
    munmap(events, (size_t)size);
}

static bool write_run(Arena *arena, int folder, const RunText *run)
{
    const char *draft = path_printf(arena, "%019" PRId64 "-%zu-%d", clock_wall(),
                                    run->failed.length + run->clean.length, (int)getpid());
    const int file = openat(folder, draft, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, S_IRUSR | S_IWUSR);
    if (file < 0)
        return false;
    const bool is_written = write_unnoticed(file, text_string(&run->clean), run->clean.length) &&
                            write_unnoticed(file, text_string(&run->failed), run->failed.length);
    if (close(file) == 0 && is_written &&
        renameat(folder, draft, folder, path_printf(arena, "%s" EVENT_EXTENSION, draft)) == 0)
        return true;
    unlinkat(folder, draft, 0);
    return false;
}

void run_history_add(Arena *arena, const char *events)
{
    const char *path = project_folder(arena);
    const int folder = path != NULL ? open_or_create(arena, path) : -1;
    if (folder < 0)
        return;
    RunText run = {0};
    folder_each(AT_FDCWD, events, add_file, &run);
    if (run.is_partial)
        text_add(&run.failed,
                 EVENT_START "warning\",\"general\":true,\"message\":\"a run was too large for the history, "
                             "which lacks some of its results; --report-dir keeps all\"}\n");
    if (run.failed.length + run.clean.length > 0 && write_run(arena, folder, &run))
        drop_old_runs(arena, folder);
    text_release(&run.failed);
    text_release(&run.clean);
    close(folder);
}

bool run_history_open(RunHistory *history, Arena *arena, Text *error)
{
    const char *path = project_folder(arena);
    *history = (RunHistory){path, path != NULL ? open_private(path) : -1};
    KeptList runs = {.arena = arena};
    if (history->lock >= 0) {
        flock(history->lock, LOCK_SH);
        folder_each(history->lock, ".", note_run, &runs);
    }
    if (runs.all.count > 0)
        return true;
    run_history_close(history);
    text_add(error, "repeat-run has kept no runs for this folder; go to the folder where you ran it");
    return false;
}

void run_history_close(RunHistory *history)
{
    if (history->folder != NULL && history->lock >= 0)
        close(history->lock);
    *history = (RunHistory){0};
}
