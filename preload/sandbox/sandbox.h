/*
 * REPEAT_SANDBOX. Without privileges a process cannot leave a network namespace, so the program never goes on
 * from an attempt that had a sandbox.
 */
#ifndef REPEAT_SANDBOX_SANDBOX_H
#define REPEAT_SANDBOX_SANDBOX_H

#include "preload/base/text.h"

#include <stdbool.h>
#include <sys/types.h>

/*
 * In the process of one attempt, which must have no threads. It cannot open the supervisor's descriptors
 * afterwards. After a failure, `error` has the reason and the fix, and the process must run no test.
 */
bool sandbox_enter(Text *error);

/* In the supervisor: `process` is in a sandbox, and is waiting to write a report to `path`. */
void sandbox_note_report(pid_t process, const char *path);
/* Copies those reports out of the sandbox, once the process has ended. */
void sandbox_publish_reports(void);

#endif
