#include "inspect/diagnose/designs.h"

#define EXPLAIN_RACE "Its outcome depends on when threads or processes get to run."
#define MEND_RACE "Wait for the event itself in place of a sleep, and guard shared data with a lock."
#define MEND_DEADLINE \
    "Give its deadlines more room or drop their upper limits, and wait for an event in place of a sleep."
#define MEND_POLLUTION \
    "Undo the culprits' changes in their teardown, or set the state in this test's own setup."
#define MEND_LEFTOVER "Remove what it leaves in a teardown, or use a new name each time."
#define EXPLAIN_STACK "Its outcome depends on what unused stack memory holds."
#define MEND_STACK                                                                        \
    "Initialise its local variables, and structs as a whole with `= {0}`. Valgrind with " \
    "--track-origins=yes "                                                                \
    "names the line."
#define SIDE_STUDY(words)                                        \
    {                                                            \
        .experiment = {.label = (words), .is_side_study = true } \
    }

const Design designs[EXPERIMENT_COUNT] = {
    [ALONE] = {.experiment = {.label = "alone"}},
    [WHOLE_PROGRAM] = {.experiment = {.label = "in the whole program", .conditions.runs_everything = true}},
    [AFTER_EARLIER_TESTS] = {{.label = "after the earlier tests", .requirement = TENFOLD_DIFFERENCE},
                             CAUSE_POLLUTED,
                             "It passes alone, and fails on what other tests leave behind.",
                             MEND_POLLUTION},
    [AFTER_FIRST_TESTS] = {{.label = "after only the first of the earlier tests",
                            .requirement = TENFOLD_DIFFERENCE},
                           CAUSE_POLLUTED,
                           "It fails on what earlier tests leave behind, unless a test in between cleans up.",
                           MEND_POLLUTION},
    [LAST_IN_SUITE] =
        {{.label = "after all other tests of its suite",
          .conditions.shuffles = true,
          .requirement = TENFOLD_DIFFERENCE},
         CAUSE_POLLUTED,
         "It passes in the usual order, and fails when it is moved behind later tests of its suite.",
         MEND_POLLUTION},
    [SHUFFLED] = {{.label = "in its shuffled suite",
                   .conditions.shuffles = true,
                   .requirement = TENFOLD_DIFFERENCE},
                  CAUSE_POLLUTED,
                  "It passes in the usual order, and fails when shuffling puts other tests before it.",
                  MEND_POLLUTION},
    [WITH_CULPRITS] = {.experiment = {.label = "with only the culprits", .requirement = TENFOLD_DIFFERENCE}},
    [AGAIN_WITH_FILES] = {{.label = "again, in the same TMPDIR",
                           .conditions.repetition = TWICE_FROM_A_SNAPSHOT,
                           .requirement = FAILS_EVERY_TIME},
                          CAUSE_NOT_REPEATABLE,
                          "It passes once, then fails on what it left outside the process.",
                          MEND_LEFTOVER},
    [AGAIN_WITHOUT_SETUP] =
        {{.label = "again, without its suite's setup",
          .conditions.repetition = TWICE_AFTER_ONE_SETUP,
          .requirement = FAILS_EVERY_TIME},
         CAUSE_NOT_REPEATABLE,
         "It changes what its suite's setup made, so it fails when it is repeated without that setup.",
         "Work on a copy, or move that part of the suite's setup into the test's own."},
    [AGAIN_AS_A_NEW_RUN] = {{.label = "again, in a second run of the program",
                             .conditions.repetition = TWO_RUNS_IN_A_ROW,
                             .requirement = FAILS_EVERY_TIME},
                            CAUSE_NOT_REPEATABLE,
                            "It passes once, then fails on what the program left outside the process.",
                            MEND_LEFTOVER},
    [AGAIN_WITH_MEMORY] =
        {{.label = "again, in the same process",
          .conditions.repetition = TWICE_IN_ONE_PROCESS,
          .requirement = FAILS_EVERY_TIME},
         CAUSE_NOT_REPEATABLE,
         "It passes once, then fails on what it left in the process. That happens only with "
         "REPEAT_ISOLATION=none, or when the program itself runs it twice.",
         "Reset its static and global state in a setup."},
    [HEAP_CHAOS] =
        {{.label = "alone, with heap chaos", .conditions.chaos = "heap"},
         CAUSE_MEMORY,
         "Its outcome depends on what fresh or freed heap memory holds, or on where blocks lie.",
         "Initialise what it allocates, and use nothing after it is freed. Valgrind or a sanitizer may "
         "name the line."},
    [STACK_CHAOS] = {{.label = "alone, with stack chaos", .conditions.chaos = "stack"},
                     CAUSE_MEMORY,
                     EXPLAIN_STACK,
                     MEND_STACK},
    [STACK_ZEROS] = {{.label = "alone, with zeros in unused stack",
                      .conditions = {.chaos = "stack", .variables = {{VARIABLE_STACK_ZEROS, "1"}}},
                      .requirement = MOSTLY_PASSES},
                     CAUSE_MEMORY,
                     EXPLAIN_STACK,
                     MEND_STACK},
    [FIXED_ADDRESSES] =
        {{.label = "alone, at fixed addresses",
          .conditions.fixes_addresses = true,
          .requirement = SAME_EVERY_TIME},
         CAUSE_MEMORY,
         "Its outcome depends on the address layout.",
         "Look for pointers that are hashed or compared, or for an unset variable that holds an old one."},
    [SCHED_CHAOS] = {{.label = "alone, with sched chaos", .conditions.chaos = "sched"},
                     CAUSE_TIMING,
                     EXPLAIN_RACE,
                     MEND_RACE},
    [CPU_CHAOS] = {{.label = "alone, with cpu chaos", .conditions.chaos = "cpu"},
                   CAUSE_TIMING,
                   "Its outcome depends on how busy the machine is.",
                   MEND_DEADLINE},
    [ONE_PROCESSOR] = {{.label = "alone, on one processor", .conditions.processors = ONE_PROCESSOR_ONLY},
                       CAUSE_TIMING,
                       EXPLAIN_RACE,
                       MEND_RACE},
    [MORE_PROCESSORS] = {{.label = "alone, on every processor", .conditions.processors = EVERY_PROCESSOR},
                         CAUSE_TIMING,
                         EXPLAIN_RACE,
                         MEND_RACE},
    [HIDDEN_DELAYS] =
        {{.label = "alone, as if the machine were idle",
          .conditions = {.chaos = "sched", .variables = {{VARIABLE_HIDE_DELAYS, "1"}}},
          .requirement = MOSTLY_PASSES},
         CAUSE_TIMING,
         "It passes when its clocks leave out the time spent waiting for a processor, and its sleeps "
         "last longer. So it fails because the machine is too busy or too slow for it.",
         MEND_DEADLINE},
    [CHAOS_AFTER_EARLIER_TESTS] =
        {{.label = "after the earlier tests, with sched and cpu chaos", .conditions.chaos = "sched,cpu"},
         CAUSE_TIMING,
         "Its outcome depends on timing, but only after earlier tests.",
         "Look for a thread or process that one of them leaves running, and wait for it there."},
    [MANY_ATTEMPTS] = {.experiment = {.label = "alone, from one snapshot",
                                      .conditions.repetition = FOR_A_SECOND}},
    [SECONDS_LATER] = {.experiment = {.label = "alone, once a second"}},
    [AFTER_EACH_EARLIER_TEST] = SIDE_STUDY("directly after each earlier test in turn"),
    [OTHER_SECONDS] = SIDE_STUDY("at other seconds"),
    [CLOCK_TURNS] = SIDE_STUDY("while the clock turns"),
    [OTHER_ENVIRONMENTS] = SIDE_STUDY("in other environments"),
    [OTHER_DATES] = SIDE_STUDY("on other dates"),
    [WITHOUT_FILES] = SIDE_STUDY("without one of its files"),
    [PAUSES_AT_EACH_PLACE] = SIDE_STUDY("with a pause at each place in turn"),
    [WITH_SUSPECT] = SIDE_STUDY(""),
    [WITHOUT_SUSPECT] = SIDE_STUDY(""),
    [PAUSE_AT_THE_PLACE] = {{.label = "with a pause at that one place",
                             .requirement = NEVER_PASSES,
                             .is_side_study = true},
                            CAUSE_TIMING,
                            EXPLAIN_RACE,
                            MEND_RACE},
    [AFTER_A_FAILURE] = SIDE_STUDY("again, after a failure"),
    [ON_THE_REAL_NETWORK] = SIDE_STUDY("alone, with the real ports"),
    [WITH_RETRIES] = SIDE_STUDY("retried with the settings of the remedy"),
};
