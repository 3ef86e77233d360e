/* The endings of a test ID: `[i]` for an index of a loop test, then `#n` for a later use of the same ID. */
#ifndef REPEAT_CONTRACT_PATTERNS_TEST_ID_H
#define REPEAT_CONTRACT_PATTERNS_TEST_ID_H

#include "preload/base/arena.h"
#include "preload/base/span.h"

/* Each returns `id` itself when it has no such ending. */
Span id_without_use(Span id);
Span id_without_index(Span id);

/*
 * A test without a framework is known by its command line, such as `cli.py --fast`. Arguments may be secret,
 * so its ID has a digest in their place: `cli.py@5f0c2a`. The program's name is the first `name_length`
 * bytes.
 */
const char *id_of_command_line(Arena *arena, const char *command_line, size_t name_length);
bool id_has_digest(const char *id);

#endif
