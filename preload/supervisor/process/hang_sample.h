/* Copies the stacks of a living process with ptrace. Under Yama only an ancestor may, so no helper does it.
 */
#ifndef REPEAT_SUPERVISOR_PROCESS_HANG_SAMPLE_H
#define REPEAT_SUPERVISOR_PROCESS_HANG_SAMPLE_H

#include "preload/base/text.h"

#include <sys/types.h>

/* Replaces `sample`, in the form that linux/stack_sample.h gives. Returns why it has no thread, or NULL. */
const char *hang_sample_take(pid_t process, Text *sample);

#endif
