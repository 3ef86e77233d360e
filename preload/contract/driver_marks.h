/* Variables that mark the processes of a test which a driver, such as ctest, has started. */
#ifndef REPEAT_CONTRACT_DRIVER_MARKS_H
#define REPEAT_CONTRACT_DRIVER_MARKS_H

/* TOKEN:DIGESTS, for every process of the test. There is a digest for each word in the test's arguments. */
#define MARK_DRIVER_TEST "LIBREPEAT_DRIVER_TEST"
/* PID:TAP:NAME/COMMAND_LINE asks that process to attempt itself as a whole. TAP is a TapUse. */
#define MARK_WHOLE_TEST "LIBREPEAT_WHOLE_TEST"
/* Inside such an attempt: the folder that a hooked program creates, to say that it does its own attempts. */
#define MARK_WRAPPER "LIBREPEAT_WRAPPER"

/* Whether the driver reads the test's stdout as TAP. Meson does not let that be seen. */
typedef enum TapUse { TAP_UNUSED, TAP_POSSIBLE, TAP_READ } TapUse;

#endif
