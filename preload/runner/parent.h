/* A runner that main() has forked gets a supervisor for a parent, and must still find main() by getppid(). */
#ifndef REPEAT_RUNNER_PARENT_H
#define REPEAT_RUNNER_PARENT_H

#include <sys/types.h>

void parent_keep(pid_t parent);

#endif
