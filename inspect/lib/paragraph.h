/* Breaks text into lines that fit a terminal. */
#ifndef REPEAT_LIB_PARAGRAPH_H
#define REPEAT_LIB_PARAGRAPH_H

#include "preload/base/text.h"

/* Adds `words` to the line that `text` ends with. Further lines start in the same column. Ends with a
 * newline. */
void text_add_paragraph(Text *text, const char *words);

#endif
