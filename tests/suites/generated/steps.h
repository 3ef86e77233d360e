/*
 * A test program that takes its shape and its behaviour from the environment. A step is a test or a fixture.
 *
 * - SHAPE has words that build the suites in turn:
 *     suite:NAME   case:NAME   outer:S:T   inner:S:T   test:N:COUNT   run
 *   `outer` adds suite or case fixtures and `inner` test fixtures; S and T number a setup and a teardown, -1
 *   for none. COUNT above 0 makes a loop test. `run` runs what was built since the last.
 * - SCRIPT has words such as `t3=fail,pass,abort`: what the first, second, ... call of a step does. The last
 *   action goes on for ever. `before` and `after` are main()'s own turns, and with `after=invert` it expects
 *   a failure. defects.h has more actions.
 * - With BY_ATTEMPT the attempt number picks the action instead, as parallel calls have no order.
 * - With CYCLES the first action follows the last.
 * - With QUIET_START `before` prints nothing, as TAP must name its version in the first line.
 *
 * A driver has one environment for all its tests. So without SHAPE the program goes to the folder in its
 * name, and reads the file `variables` there.
 *
 * Each call adds `STEP TURN ATTEMPT MEMORY ACTION` to the file `calls`, which no rollback reaches. MEMORY is
 * `STEP.TURN` of the call before it, as far as this process remembers.
 */
#ifndef STEPS_H
#define STEPS_H

#include <stdbool.h>

/* clang-format off */
#define EACH_NUMBER(X) \
    X(0) X(1) X(2) X(3) X(4) X(5) X(6) X(7) X(8) X(9) X(10) X(11) \
    X(12) X(13) X(14) X(15) X(16) X(17) X(18) X(19) X(20) X(21) X(22) X(23)
/* clang-format on */

enum { STEP_COUNT = 24 };

/* What a call leaves for its framework to do. */
typedef enum Request { DO_PASS, DO_FAIL, DO_SKIP, DO_TODO, DO_REFUSE } Request;

typedef struct Word {
    const char *kind;
    const char *name;
    int first;
    int second;
} Word;

void steps_begin(void);
bool steps_next_word(Word *word);
bool steps_word_is(const Word *word, const char *kind);
Request steps_call(const char *name);
/* Names the step and turn of the latest call. */
const char *steps_message(void);
/* A child does not list its atexit handler. */
void steps_set_child(bool value);
/* Lists what a runner returned, or one of its results, in the file `results`. */
__attribute__((format(printf, 1, 2))) void steps_result(const char *format, ...);
int steps_end(int failures);

#endif
