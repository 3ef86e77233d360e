/* The `stack` mode: the unused part of a stack holds a byte that the seed picks, as if earlier calls had left
 * it. */
#ifndef REPEAT_CHAOS_STACK_H
#define REPEAT_CHAOS_STACK_H

#include "preload/base/text.h"

#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>

void stack_begin(uint64_t seed);
void stack_describe(Text *text);
void stack_end(void);
bool stack_is_on(void);

/* How much can be filled safely below the caller, and in a thread that is about to get these attributes. */
size_t stack_room_here(void);
size_t stack_room_in_thread(const pthread_attr_t *attributes);
/* Fills that much below the caller's frame. */
void stack_fill(size_t size);

#endif
