/* One glob. Matching takes at most the glob's length times the text's, whatever either holds. */
#ifndef REPEAT_CONTRACT_PATTERNS_GLOB_H
#define REPEAT_CONTRACT_PATTERNS_GLOB_H

#include "preload/base/arena.h"
#include "preload/base/span.h"

typedef enum Brackets { BRACKETS_ARE_SETS, BRACKETS_ARE_TEXT } Brackets;

/* The first of `characters` in `source` that no backslash escapes, or the end. */
const char *glob_find_unescaped(Span source, const char *characters);
/* The text that `source` stands for when nothing in it is a wildcard. */
char *glob_unescape(Arena *arena, Span source);
/* Any source is a glob: a bracket that is never closed, or a last backslash, stands for itself. */
const char *glob_compile(Arena *arena, Span source, Brackets brackets);
/* With `or_leading_parts`, matching up to any slash in `text` will do as well. */
bool glob_matches(const char *compiled, Span text, bool or_leading_parts);

#endif
