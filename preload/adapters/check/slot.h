/* The case through which the real runner runs one fixture or one test for us. */
#ifndef REPEAT_ADAPTERS_CHECK_SLOT_H
#define REPEAT_ADAPTERS_CHECK_SLOT_H

#include "preload/adapters/check/layout.h"

TCase *slot_prepare(SRunner *runner, const TCase *gate);

/* A failure of this one leaves a result. */
void slot_fill_setup(const TCase *tcase, Code fixture);
/* A failure of this one is not counted. In fork mode it runs as a setup, whose failure leaves its message. */
void slot_fill_teardown(const TCase *tcase, Code fixture);
/* Leaves out the first `kept_setups` checked setups and the last `kept_teardowns`. True if Check will fork.
 */
bool slot_fill_test(const TCase *tcase, const Registration *registration, int index, size_t kept_setups,
                    size_t kept_teardowns);

/* From the test's process, which is about to end the test in the way that Check provides. */
void slot_note_proper_exit(void);

/* Call one of these once the runner is back at the gate. NULL when it has added no result. */
TestResult *slot_take_result(void);
bool slot_teardown_has_returned(void);
/* Whether a test that ran in this process has jumped out of an assertion. */
bool slot_test_is_unfinished(void);

#endif
