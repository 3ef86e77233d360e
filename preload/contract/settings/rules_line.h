/* The parts of a rules file's line that INI leaves open: quotes, comments at the end, brackets in a section
 * name. */
#ifndef REPEAT_CONTRACT_SETTINGS_RULES_LINE_H
#define REPEAT_CONTRACT_SETTINGS_RULES_LINE_H

#include "preload/base/span.h"

/* Each adds what was meant to `meant` and returns NULL, or returns what is wrong. */

/* `line` starts with a bracket. */
const char *rules_line_section(Span line, Text *meant);
/* `value` is all that follows the `=`. In a list, each item may have quotes of its own. */
const char *rules_line_value(Span value, bool is_list, Text *meant);

#endif
