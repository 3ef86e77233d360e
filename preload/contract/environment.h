/* Looks variables up in an array like `environ`, since the program may have a getenv of its own. */
#ifndef REPEAT_CONTRACT_ENVIRONMENT_H
#define REPEAT_CONTRACT_ENVIRONMENT_H

#include <stddef.h>
#include <string.h>

/* NULL when unset. `environment` may be NULL, as it is after clearenv. */
static inline const char *environment_value(char *const *environment, const char *name)
{
    const size_t length = strlen(name);
    for (; environment != NULL && *environment != NULL; environment++) {
        if (strncmp(*environment, name, length) == 0 && (*environment)[length] == '=')
            return *environment + length + 1;
    }
    return NULL;
}

#endif
