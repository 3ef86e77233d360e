/*
 * The loader looks a function up at its first call, and a restore would have it do so in every attempt. That
 * takes longer than many a test.
 */
#ifndef REPEAT_ROLLBACK_IN_PLACE_BINDINGS_H
#define REPEAT_ROLLBACK_IN_PLACE_BINDINGS_H

/* Before a restore: adds the addresses that the loader has filled in to the saved pages. For x86-64. */
void bindings_keep(void);

#endif
