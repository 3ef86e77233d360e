/* Gives a folder's entries in another order, as another file system would. */
#ifndef REPEAT_CHAOS_FOLDER_ORDER_H
#define REPEAT_CHAOS_FOLDER_ORDER_H

#include "preload/contract/variables.h"

#include <stdbool.h>
#include <stdint.h>

/* Once. `name` is one of surroundings_folder_orders(). False when the order stays as it is. */
bool folder_order_start(const char *name, uint64_t seed);
/* `value` is that of VARIABLE_ORDER_OF_PARENT. */
void folder_order_join(const char *value);

#endif
