/* Makes names and output harmless before a format escapes its own syntax. */
#ifndef REPEAT_LIB_DISPLAY_H
#define REPEAT_LIB_DISPLAY_H

#include "preload/base/text.h"

typedef enum Layout { ONE_LINE, MANY_LINES } Layout;

/*
 * Adds `string` as valid UTF-8 that XML 1.0 allows and that cannot steer a terminal or reorder the text
 * around it. Whatever could is spelled out, as \x1b or \u202e. MANY_LINES keeps newlines and tabs, and drops
 * colours.
 */
void add_visible(Text *text, const char *string, Layout layout);
/* Cuts `text` between characters to at most `length` bytes, and adds "..." if that took anything. */
void shorten(Text *text, size_t length);

#endif
