/* Shows users' text, such as names and output, on a terminal or in a page, where it must stay text. */
#ifndef REPEAT_LIB_DISPLAY_H
#define REPEAT_LIB_DISPLAY_H

#include "preload/base/text.h"
#include <stdio.h>

typedef enum Layout { ONE_LINE, MANY_LINES } Layout;

/*
 * Adds `string` as valid UTF-8 that XML 1.0 allows and that cannot steer a terminal or reorder the text
 * around it. Whatever could is spelled out, as \x1b or \u202e. MANY_LINES keeps newlines and tabs, and drops
 * colours.
 */
void add_visible(Text *text, const char *string, Layout layout);
/* Cuts `text` between characters to at most `length` bytes, and adds "..." if that took anything. */
void shorten(Text *text, size_t length);
/* Adds `words` and a newline to the last line of `text`, broken to fit a terminal and aligned with their
 * start. */
void text_add_paragraph(Text *text, const char *words);
/* Control characters become spaces, so the text can neither break a line nor steer the terminal. */
void terminal_put(FILE *stream, const char *text);
/* A command's first word for a message. It may be NAME=VALUE by mistake, and then loses the value. */
const char *shown_program(Arena *arena, const char *word);
/* On stderr, after "repeat-inspect: ". */
void display_error(const char *message, Layout layout);

/* One visible line, for the content of an element. */
void add_html(Text *page, const char *string);
/* Each of the characters in `special` becomes an HTML entity. */
void add_with_entities(Text *page, const char *string, const char *special);

#endif
