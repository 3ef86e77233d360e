/* Stray writes, as a test with a wild pointer makes them. They know nothing of the library's layout. */
#ifndef SCRIBBLE_H
#define SCRIBBLE_H

#include <stdint.h>

/* These three leave alone the mapping that starts at `spared`. */
void scribble_on_shared_memory(uint64_t seed, const void *spared);
void fill_shared_memory(unsigned char byte, const void *spared);
void poke_each_shared_page(uint32_t offset, uint32_t word, const void *spared);
/* Spares the stack. The process gets a second to live, as it may now hang on a lock of its own. */
void scribble_on_private_memory(uint64_t seed);
/* Each place that is overwritten adds 1. */
void scribble_count_in(_Atomic uint32_t *counter);

#endif
