/* Pattern lists: comma-separated globs over test IDs, program names and source files. */
#ifndef REPEAT_POLICY_PATTERN_H
#define REPEAT_POLICY_PATTERN_H

#include "preload/support/arena.h"
#include "preload/support/text.h"

#include <stdbool.h>
#include <stddef.h>

/* What a pattern is tried on. A NULL member matches no pattern of its kind. */
typedef struct Subject {
    const char *program; /* file name, without folders */
    const char *id;      /* a test ID, or a fixture's symbol name */
    const char *file;    /* path of the defining source file */
} Subject;

typedef struct PatternList PatternList;

/* NULL, with the cause added to `error`, when `source` is not a pattern list. */
const PatternList *pattern_list_parse(Arena *arena, const char *source, Text *error);
bool pattern_list_matches(const PatternList *list, const Subject *subject);
/* Whether any pattern starts with `file:`. False for NULL. */
bool pattern_list_needs_files(const PatternList *list);

size_t pattern_list_count(const PatternList *list);
const char *pattern_source(const PatternList *list, size_t index);
bool pattern_matches(const PatternList *list, size_t index, const Subject *subject);

/* Adds a pattern that matches the test `id` and no other, whatever characters it holds. */
void pattern_add_literal(Text *list, const char *id);

#endif
