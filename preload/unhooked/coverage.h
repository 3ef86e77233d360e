/* Tells repeat-run which test programs the library has reached, so that its summary can name the others. */
#ifndef REPEAT_UNHOOKED_COVERAGE_H
#define REPEAT_UNHOOKED_COVERAGE_H

#include <stdbool.h>

/* Call these once the settings are loaded, and before the process is split for a supervisor. */
void coverage_note_program(bool is_hooked);
void coverage_note_obstacle(const char *why);

/*
 * Whether no other program can be part of this run: neither repeat-run, a driver nor a parent with the
 * library started it. Found out only for a hunt with REPEAT_ONLY, and false otherwise.
 */
bool coverage_program_is_alone(void);
/* Finds that out, before the program gets a supervisor for a parent. */
void coverage_note_parent(void);

#endif
