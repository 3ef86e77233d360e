/* Pattern lists: comma-separated globs over test IDs, program names and source files. */
#ifndef REPEAT_CONTRACT_PATTERNS_PATTERN_H
#define REPEAT_CONTRACT_PATTERNS_PATTERN_H

#include "preload/base/arena.h"
#include "preload/base/text.h"

#include <stdbool.h>
#include <stddef.h>

/* What a pattern is tried on. A NULL member matches no pattern of its kind. */
typedef struct Subject {
    const char *program;      /* file name, without folders */
    const char *id;           /* a test ID, or a fixture's symbol name */
    const char *file;         /* path of the defining source file */
    const char *command_line; /* of a test without a framework; it is matched like an ID, and never shown */
} Subject;

typedef struct PatternList PatternList;

/* In bytes. Patterns without wildcards may fill the whole list. */
enum { LONGEST_PATTERN_LIST = 1024 * 1024, LONGEST_GLOB = 4096 };

/* NULL, with the cause added to `error`, when `source` is not a pattern list. */
const PatternList *pattern_list_parse(Arena *arena, const char *source, Text *error);
bool pattern_list_matches(const PatternList *list, const Subject *subject);
/* Whether any pattern starts with `file:`. False for NULL. */
bool pattern_list_needs_files(const PatternList *list);
/* Whether every pattern starts with `bin:`. */
bool pattern_list_names_only_programs(const PatternList *list);

size_t pattern_list_count(const PatternList *list);
const char *pattern_source(const PatternList *list, size_t index);
bool pattern_matches(const PatternList *list, size_t index, const Subject *subject);

/* One list that finds those of `lists` that match a subject, without trying each in turn. */
const PatternList *pattern_list_join(Arena *arena, const PatternList *const *lists, size_t count);
/* Calls `visit` with the position in `lists` of each that matches: in any order, and maybe more than once. */
void pattern_list_each_match(const PatternList *joined, const Subject *subject,
                             void (*visit)(void *context, size_t position), void *context);

/*
 * Adds a pattern that matches the test `id` and no other, whatever characters it holds. It is valid UTF-8 on
 * one line, fit for a rules file. The caller puts commas between patterns.
 */
void pattern_add_literal(Text *list, const char *id);

#endif
