/* 64-bit keys, which name a test, a unit or a function alike in every process, and random numbers. */
#ifndef REPEAT_BASE_KEY_H
#define REPEAT_BASE_KEY_H

#include "preload/base/arena.h"

#include <stdint.h>

/* 0 stands for none; no function here returns it. */
typedef uint64_t Key;

Key key_mix(Key key, uint64_t value);
Key key_of_bytes(const void *bytes, size_t length);
Key key_of(const char *string);

/* Advances `state` and returns the next number of its sequence. */
uint64_t random_next(uint64_t *state);
uint64_t random_seed(void);

#endif
