/* How the library's lines reach stderr: the prefix, colour, and the live line of a hunt. */
#ifndef REPEAT_EVENTS_CONSOLE_H
#define REPEAT_EVENTS_CONSOLE_H

#include "preload/base/clock.h"
#include "preload/base/text.h"

#include <stdbool.h>

typedef enum Tone { TONE_PLAIN, TONE_GOOD, TONE_WARNING, TONE_BAD } Tone;

/* Each line of the text gets the prefix, and control characters are made harmless. */
void console_say(Tone tone, const char *format, ...) __attribute__((format(printf, 2, 3)));
void console_warning(const char *format, ...) __attribute__((format(printf, 1, 2)));
void console_error(const char *format, ...) __attribute__((format(printf, 1, 2)));

bool console_is_terminal(void);
/* Shows one line that the next one overwrites. Does nothing off a terminal. */
void console_show_live(const char *line);
void console_clear_live(void);

/* For a process whose own stderr is being captured. */
void console_use_descriptor(int descriptor);
/* Lines are appended to this file in place of stderr. NULL changes nothing. */
void console_use_file(const char *path);

/* Lines wait from the first call until the second. Those that still wait when the process ends are lost. */
void console_hold_lines(void);
void console_release_lines(void);
/* Forgets the descriptor and the held lines of a process that had this memory and has died. */
void console_take_over(void);

#endif
