#ifndef REPEAT_SUPERVISOR_MAIN_LOOP_H
#define REPEAT_SUPERVISOR_MAIN_LOOP_H

#include <sys/types.h>

/* The supervisor's life. `program` speaks on channel 0; with 0, the program gets a new start. */
_Noreturn void supervisor_loop(pid_t program);

#endif
