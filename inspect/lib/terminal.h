/* Printing text that came out of a file. */
#ifndef REPEAT_LIB_TERMINAL_H
#define REPEAT_LIB_TERMINAL_H

#include <stdio.h>

/* Control characters become spaces, so the text can neither break a line nor steer the terminal. */
void terminal_put(FILE *stream, const char *text);

#endif
