/* The attempt that this process is making. */
#ifndef REPEAT_RUNNER_ATTEMPT_H
#define REPEAT_RUNNER_ATTEMPT_H

#include "preload/ipc/assignment.h"
#include "preload/runner/plan.h"

void unit_begin(const PlanUnit *plan, UnitTraits traits);
/* After the unit's kept setups: attempts now start here. False when they cannot, and nothing is kept. */
bool unit_keep_setups(void);
/* If nothing more fails, will the program go on from this attempt? Ask before writing a report file. */
bool attempt_will_be_accepted(void);
/* True when an in-place unit gets another attempt. */
bool unit_end_attempt(void);
/* Of the unit that has just ended. */
UnitVerdict unit_verdict(const PlanUnit *plan);

/* Call no test and no fixture: progress_resolve_result() has every result. */
bool attempt_is_replay(void);
/* The unit has its verdict already, and runs only for the memory that it leaves. */
bool attempt_is_fast_forward(void);
/* In a fast-forward, whether a fixture may fail again. Otherwise only the recorded results count. */
bool attempt_had_outside_failure(void);
bool attempt_may_be_discarded(void);
bool attempt_mutes_reports(void);
bool attempt_rolls_back_files(void);
/* A muted test has failed, so this process will be discarded and the attempt made again. */
void attempt_suspend(void);
bool attempt_is_suspended(void);
/* The attempt is suspended, or serial mode has seen a failure. */
bool attempt_skips_the_rest(void);
bool attempt_shuffles(void);
/* A number that only this attempt's seed and the subject decide. */
uint64_t attempt_random_for(Key subject);

/* The supervisor records what happens now. It does not while it shows results that it has already. */
bool attempt_is_recorded(void);
/* An earlier failure may have to be shown in place of a pass. */
bool attempt_resolves_results(void);
/* The supervisor must hear of each test at once, to tell whose output is whose. */
bool attempt_syncs_tests(void);
/* Where it does not, how much each stream has printed tells that. -1 for a stream that gives no such size. */
void attempt_measure_output(int32_t *printed);
void attempt_note_failure(void);
bool attempt_has_failed(void);
/* Tells the supervisor of a finding that has failed no test, and forgets it. `place` is where it was made. */
void attempt_settle_finding(const char *place);

/* Makes the program as a whole the unit. Returns once in each attempt. */
void attempt_begin_process_unit(const char *name, bool machine_output);
/* Before main(), in the program's first start. `seed` is that of its first attempt. */
void attempt_begin_program(unsigned chaos, uint64_t seed);
/* The same for a new start, which keeps quiet on its way to the unit. */
void attempt_begin_fast_forward(void);

#endif
