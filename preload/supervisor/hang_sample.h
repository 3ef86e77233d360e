/* Copies the stacks of a living process with ptrace. Under Yama only an ancestor may, so no helper does it.
 */
#ifndef REPEAT_SUPERVISOR_HANG_SAMPLE_H
#define REPEAT_SUPERVISOR_HANG_SAMPLE_H

#include "preload/support/text.h"

#include <sys/types.h>

/* Replaces `sample`, in the form that support/stack_sample.h gives. Returns why it has no thread, or NULL. */
const char *hang_sample_take(pid_t process, Text *sample);

#endif
