#include "inspect/diagnose/designs.h"

static const char races[] =
    "Its outcome depends on when threads or processes get to run. Look for a sleep in "
    "place of a wait, or shared data without a lock.";

const Design designs[EXPERIMENT_COUNT] = {
    [ALONE] = {.experiment = {.label = "alone"}},
    [WHOLE_PROGRAM] = {.experiment = {.label = "in the whole program", .conditions.runs_everything = true}},
    [AFTER_EARLIER_TESTS] = {{.label = "after the earlier tests", .requirement = TENFOLD_DIFFERENCE},
                             CAUSE_POLLUTED,
                             "It passes alone, and fails on what other tests leave behind."},
    [SHUFFLED] = {{.label = "in its shuffled suite",
                   .conditions.shuffles = true,
                   .requirement = TENFOLD_DIFFERENCE},
                  CAUSE_POLLUTED,
                  "It passes in the usual order, and fails when shuffling puts other tests before it."},
    [WITH_CULPRITS] = {.experiment = {.label = "with only the culprits", .requirement = TENFOLD_DIFFERENCE}},
    [AGAIN_WITH_FILES] =
        {{.label = "again, in the same TMPDIR",
          .conditions.repetition = TWICE_FROM_A_SNAPSHOT,
          .requirement = FAILS_EVERY_TIME},
         CAUSE_NOT_REPEATABLE,
         "It passes once, then fails on what it left outside the process, most likely in TMPDIR."},
    [AGAIN_WITH_MEMORY] = {{.label = "again, in the same process",
                            .conditions.repetition = TWICE_IN_ONE_PROCESS,
                            .requirement = FAILS_EVERY_TIME},
                           CAUSE_NOT_REPEATABLE,
                           "It passes once, then fails on what it left in the process. Only "
                           "REPEAT_ISOLATION=none, or a second run by the program itself, meets that."},
    [HEAP_CHAOS] = {{.label = "alone, with heap chaos", .conditions.chaos = "heap"},
                    CAUSE_MEMORY,
                    "Its outcome depends on what fresh or freed heap memory holds, or on where blocks lie. "
                    "Valgrind or a sanitizer may name the line."},
    [FIXED_ADDRESSES] = {{.label = "alone, at fixed addresses",
                          .conditions.fixes_addresses = true,
                          .requirement = SAME_EVERY_TIME},
                         CAUSE_MEMORY,
                         "Its outcome depends on the address layout. Look for pointers that are hashed or "
                         "compared, or for an unset variable that holds an old one."},
    [SCHED_CHAOS] = {{.label = "alone, with sched chaos", .conditions.chaos = "sched"}, CAUSE_TIMING, races},
    [CPU_CHAOS] = {{.label = "alone, with cpu chaos", .conditions.chaos = "cpu"},
                   CAUSE_TIMING,
                   "Its outcome depends on how busy the machine is. Look for a tight deadline, a sleep in "
                   "place of a wait, or a race."},
    [ONE_PROCESSOR] = {{.label = "alone, on one processor", .conditions.has_one_processor = true},
                       CAUSE_TIMING,
                       races},
    [CHAOS_AFTER_EARLIER_TESTS] = {{.label = "after the earlier tests, with sched and cpu chaos",
                                    .conditions.chaos = "sched,cpu"},
                                   CAUSE_TIMING,
                                   "Its outcome depends on timing, but only after earlier tests. Look for a "
                                   "thread or process that one of them leaves running."},
    [MANY_ATTEMPTS] = {.experiment = {.label = "alone, from one snapshot",
                                      .conditions.repetition = FOR_A_SECOND}},
    [SECONDS_LATER] = {.experiment = {.label = "alone, once a second"}},
};
