/* Gives a new process the variables, user, processors, umask and address layout of its conditions.
 */
#ifndef REPEAT_DIAGNOSE_PROCESS_SETUP_H
#define REPEAT_DIAGNOSE_PROCESS_SETUP_H

#include "inspect/diagnose/conditions.h"
#include "inspect/lib/child.h"

enum { ORDINARY_USER_ID = 65534 };

/* The `prepare` of a Child whose context is its Conditions. False when the system forbids a part. */
bool process_setup_apply(const Child *child);
void process_set_variables(Arena *arena, Invocation *invocation, const Conditions *conditions);

/* Containers often forbid it. */
bool process_can_fix_addresses(void);
/* That this process may use. */
int process_processor_count(void);

#endif
