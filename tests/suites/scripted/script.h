/*
 * A test program whose shape and behaviour come from the environment, the same for each framework.
 *
 * LAYOUT    Words such as `suite/case:a,b`. Tests are single letters from a to h; `a*3` registers one three
 *           times, or as a loop. CMocka has no cases.
 * FIXTURES  Which there are: S suite_setup, T suite_teardown, s test_setup, t test_teardown. All by default.
 * DO        Words such as `a=fail,pass` or `suite_setup=abort*`: what the first, second, ... call does. Later
 *           calls pass, unless the last action ends with a star. `before` and `after` are main()'s own turns.
 *           `victim` fails in a process in which `pollute` has run.
 *
 * Calls are counted in files in the starting folder, where no rollback reaches, and listed in `calls` as
 * NAME ATTEMPT MEMORY, where MEMORY counts the calls that this process remembers.
 */
#ifndef SCRIPT_H
#define SCRIPT_H

#include <stdbool.h>
#include <stddef.h>

enum { MOST_CASES = 8, MOST_TESTS = 16, LETTER_COUNT = 8 };

typedef struct ScriptTest {
    char letter;
    int copies; /* 0 unless it has a star */
} ScriptTest;

typedef struct ScriptCase {
    const char *suite;
    const char *name;
    ScriptTest tests[MOST_TESTS];
    size_t test_count;
} ScriptCase;

/* What a call leaves for its framework to do. */
typedef enum Request { DO_PASS, DO_FAIL, DO_SKIP, DO_REFUSE, DO_LEAK, DO_NEST, DO_WAIT_AND_EXIT } Request;

size_t script_begin(ScriptCase *cases, const char *default_layout);
bool script_has(char fixture);
Request script_call(const char *name);
/* For a test; `index` is -1 unless it is one of several copies. */
Request script_call_test(char letter, int index);
/* Lists what the runner returned, and gives the exit status. */
int script_end(int failures);

#endif
