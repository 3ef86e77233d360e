/* Catches a program that ends itself in the middle of an attempt. */
#ifndef REPEAT_RUNNER_EXIT_WATCH_H
#define REPEAT_RUNNER_EXIT_WATCH_H

/* From here until exit_watch_end(), exit() asks the supervisor before it runs the program's handlers. */
void exit_watch_begin(void);
void exit_watch_end(void);
/*
 * `check` is called when the program exits, for a failure that only the framework knows of yet. It reports
 * one with step_note_message(). NULL for none.
 */
void exit_watch_set_check(void (*check)(void));

/* Also catches _exit(), which runs no handlers. For a program that no other process watches. */
void exit_watch_hook_sudden_exits(void);

#endif
