/*
 * Copies the stack of a crashing test for the supervisor, and then lets the signal take its course.
 *
 * The handler stands in front of a signal's default action, or of a plain handler such as CMocka's. It puts
 * that action back and raises the signal again, so the kernel delivers it as it would have. libc's
 * sigaction() and sigaltstack() are patched to show the program only what it has set itself.
 */
#ifndef REPEAT_RUNNER_CRASH_HANDLER_H
#define REPEAT_RUNNER_CRASH_HANDLER_H

void crash_handler_install(void);
/* At exit(): forgets a handled signal that the program has recovered from. */
void crash_handler_note_exit(void);
/* The next tests pass by dying of this signal; 0 for none. */
void crash_handler_expect(int signal);

#endif
