#include "defects.h"

#include <fcntl.h>
#include <limits.h>
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static bool is_unlucky;
static bool main_is_unmet;
static bool atexit_is_unmet;
static bool destructor_is_unmet;

static bool is(const char *text, const char *word)
{
    return text != NULL && strcmp(text, word) == 0;
}

static bool has_marker(void)
{
    struct stat about;
    return lstat("marker", &about) == 0 && (about.st_size > 0 || !S_ISREG(about.st_mode));
}

/* Returns whether it was there already. */
static bool put_marker(void)
{
    const bool was_there = has_marker();
    const char *form = getenv("MARKER");
    if (is(form, "folder")) {
        mkdir("marker", S_IRWXU);
    } else if (is(form, "link")) {
        symlink("nowhere", "marker");
    } else {
        FILE *file = fopen("marker", is(form, "log") ? "a" : "w");
        fputs("here\n", file);
        fclose(file);
    }
    return was_there;
}

const char *defects_resolve(const char *action)
{
    if (is(action, "gambles"))
        return is_unlucky ? "fail" : "pass";
    if (is(action, "needs"))
        return put_marker() ? "pass" : "fail";
    if (is(action, "litters"))
        return put_marker() ? "fail" : "pass";
    if (is(action, "locks"))
        return put_marker() ? "skip" : "fail";
    if (is(action, "probes"))
        return has_marker() ? "skip" : "pass";
    return action;
}

static volatile int cell;
static char *volatile block;
static atomic_bool has_written;

static void *write_cell(void *nothing)
{
    cell = 1;
    atomic_store_explicit(&has_written, true, memory_order_relaxed);
    return nothing;
}

/* The relaxed flag fixes the order of the writes, and is no synchronisation to TSan. */
static void race(void)
{
    pthread_t thread;
    atomic_store_explicit(&has_written, false, memory_order_relaxed);
    pthread_create(&thread, NULL, write_cell, NULL);
    while (!atomic_load_explicit(&has_written, memory_order_relaxed))
        sched_yield();
    cell = 2;
    pthread_join(thread, NULL);
}

/* Several blocks, since a register or the stack may still point to the last. */
static void leak(void)
{
    for (int i = 0; i < 8; i++)
        block = malloc(100);
    block = NULL;
}

static void use_after_free(void)
{
    block = malloc(100);
    free(block);
    cell = (unsigned char)block[50]; /* NOLINT(clang-analyzer-unix.Malloc) */
}

static void overflow(void)
{
    cell = INT_MAX;
    const int sum = cell + 1;
    cell = sum;
}

static void check(bool is_unmet)
{
    if (!is_unmet)
        return;
    fflush(NULL);
    fputs("an expectation was never met\n", stderr);
    _exit(UNMET_STATUS);
}

static void check_at_exit(void)
{
    check(atexit_is_unmet);
}

__attribute__((constructor)) static void begin(void)
{
    atexit(check_at_exit);
}

__attribute__((destructor)) static void end(void)
{
    check(destructor_is_unmet);
}

void defects_commit(const char *action)
{
    is_unlucky |= is(action, "unlucky");
    main_is_unmet |= is(action, "unmet_main");
    atexit_is_unmet |= is(action, "unmet_atexit");
    destructor_is_unmet |= is(action, "unmet_destructor");
    if (is(action, "race"))
        race();
    if (is(action, "leak"))
        leak();
    if (is(action, "use_after_free"))
        use_after_free();
    if (is(action, "overflow"))
        overflow();
}

bool defects_main_is_unmet(void)
{
    return main_is_unmet;
}
