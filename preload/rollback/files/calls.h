/* Reads the arguments of a call that the filter has stopped, and records what it is about to change. */
#ifndef REPEAT_ROLLBACK_FILES_CALLS_H
#define REPEAT_ROLLBACK_FILES_CALLS_H

#include <linux/seccomp.h>

void call_record(int listener, const struct seccomp_notif *notice);
/* Why no journal can be trusted from now on; NULL if there is no such reason. */
const char *calls_lasting_obstacle(void);

#endif
