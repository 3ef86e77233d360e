/*
 * What a sanitizer or valgrind has reported in an attempt, and no result accounts for yet.
 *
 * It lies in shared memory, because any thread or process of the attempt may report, and most then die.
 */
#ifndef REPEAT_IPC_FINDING_H
#define REPEAT_IPC_FINDING_H

#include "preload/events/event.h"

#include <stdatomic.h>
#include <sys/types.h>

enum { FINDING_SUMMARY_SIZE = 512, FINDING_EXIT_COUNT = 61 };

/* A later kind replaces an earlier one. */
typedef enum FindingKind {
    FINDING_NONE,
    FINDING_CRASH,     /* the tool only describes a signal, which proves no more than any other crash */
    FINDING_IN_CHILD,  /* the test may want that, as a death test does, so it counts only if the test fails */
    FINDING_OWN,       /* in the program's process; no failure of this attempt is retried */
    FINDING_FAILS_RUN, /* likewise, and the tool would give the program a bad status at exit */
} FindingKind;

typedef struct Finding {
    _Atomic uint32_t kind;
    pid_t reporter;
    char summary[FINDING_SUMMARY_SIZE];
    /* Under valgrind: the latest processes to exit, each ID above the status that it asked for. */
    _Atomic uint64_t exits[FINDING_EXIT_COUNT];
} Finding;

/* Keeps the first line of `text`. A process may improve on its own summary. Safe in a signal handler. */
void finding_record(Finding *finding, FindingKind kind, const char *text);
/* Removes the finding. Its summary is copied to `summary`, which holds FINDING_SUMMARY_SIZE bytes. */
FindingKind finding_take(Finding *finding, char *summary);
/* Takes the finding as the cause of a failure, whose message is then built in `message`. */
FindingKind finding_explain(Finding *finding, TestOutcome *failure, Text *message);

/* valgrind looks for leaks after a process's last instruction, so only a changed status tells of them. */
void finding_note_exit(Finding *finding, int status);
void finding_compare_exit(Finding *finding, pid_t process, int wait_status);

#endif
