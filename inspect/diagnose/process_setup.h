/* Gives a new process the sandbox, user, processors, umask and address layout of its conditions. */
#ifndef REPEAT_DIAGNOSE_PROCESS_SETUP_H
#define REPEAT_DIAGNOSE_PROCESS_SETUP_H

#include "inspect/diagnose/conditions.h"
#include "preload/linux/namespaces.h"

enum { ORDINARY_USER_ID = 65534 };

/* In the child, before it executes the program. `sandbox` may be NULL. False when the system forbids a part.
 */
bool process_setup_apply(const Conditions *conditions, const NamespaceOptions *sandbox);

/* Containers often forbid it. */
bool process_can_fix_addresses(void);
/* That this process may use. */
int process_processor_count(void);

#endif
