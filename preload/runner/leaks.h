/* The search for leaks that LeakSanitizer or valgrind makes at exit, for an attempt that will not get there.
 */
#ifndef REPEAT_RUNNER_LEAKS_H
#define REPEAT_RUNNER_LEAKS_H

#include "preload/ipc/finding.h"

/* A sanitizer's functions. All are NULL for valgrind. */
typedef struct LeakChecker {
    int (*check)(void); /* tells whether it has reported leaks */
    /* ASan can keep a function's variables on a "fake stack", to find their use after it has returned. */
    void *(*fake_stack)(void);
    void *(*find_fake_frame)(void *fake_stack, void *address, void **start, void **end);
} LeakChecker;

void leaks_enable_search(LeakChecker checker);
/* Says whether the attempt may be discarded, and the search at exit with it. */
void leaks_set_due(bool may_be_discarded);
bool leaks_search_is_due(void);
/* The tool prints what it finds, and that becomes the `finding`. */
void leaks_search(Finding *finding);

/*
 * A failed assertion skips the rest of its test, with the calls of free(). That leak is part of the failure
 * and proves nothing more, so what the test's stack points to at that moment is not searched for.
 */
void leaks_note_assertion(void);
void leaks_end_step(bool has_failed);

#endif
