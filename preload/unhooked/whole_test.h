/*
 * REPEAT_UNHOOKED=repeat, inside the test: the engine attempts the marked process at process scope.
 *
 * Nobody can tell beforehand whether a script leads to a hooked program. So every marked test is supervised,
 * and a hooked program that starts inside one says so. The outer supervisor then steps aside, and the
 * attempts do not multiply.
 */
#ifndef REPEAT_UNHOOKED_WHOLE_TEST_H
#define REPEAT_UNHOOKED_WHOLE_TEST_H

#include "preload/base/key.h"

#include <stdbool.h>

typedef struct WholeTest {
    const char *name;
    const char *id;
    bool may_print_tap;
    char *const *settings; /* the environment to read the settings from */
} WholeTest;

/* Whether this process may have been marked. Calls no function: every process gets here. */
bool whole_test_is_asked_for(char *const *environment);
/* NULL unless this process, which has no framework that can be hooked, is to be attempted as a whole. */
const WholeTest *whole_test_find(bool is_restart);
/* Once it has a supervisor: ends the process, with status 0, if a rule quarantines the test. */
void whole_test_obey_quarantine(void);
/* In an attempt of the whole program `key`: likewise, if a rule mutes it and it has had its one run. */
void whole_test_obey_mute(Key key);
/* In each attempt, before the test's own code. */
void whole_test_begin_attempt(void);

/* For the supervisor: whether it attempts such a test. */
bool whole_test_is_this_program(void);
/* Whether that test has turned out to be only a wrapper. */
bool whole_test_holds_hooked_program(void);

/* For any program: whether it runs inside an attempt of a whole test. */
bool whole_test_is_around(void);
/* Tells that test's supervisor, if there is one, that this program does its own attempts. */
void whole_test_take_over(void);

#endif
