/* Gets a rules file into one form, however it was saved: UTF-8 without a byte-order mark, lines ending in LF.
 */
#ifndef REPEAT_CONTRACT_SETTINGS_RULES_TEXT_H
#define REPEAT_CONTRACT_SETTINGS_RULES_TEXT_H

#include "preload/base/arena.h"
#include "preload/base/span.h"

enum { LARGEST_RULES_FILE = 1024 * 1024 };

/* Adds the file's bytes to `bytes`. False, with the cause in `cause`. */
bool rules_text_read(const char *path, Text *bytes, Text *cause);

/* NULL, with file, line and cause in `error`, when `bytes` are not text. */
const char *rules_text_decode(Arena *arena, const char *path, Span bytes, Text *error);

#endif
