/* Starts the program as it was first started, for a new start or for a whole run. */
#ifndef REPEAT_SUPERVISOR_PROCESS_EXECUTE_H
#define REPEAT_SUPERVISOR_PROCESS_EXECUTE_H

/* In a copy of the supervisor. `handshake` is one more variable for the program's environment. */
_Noreturn void execute_program_again(char *handshake);

#endif
