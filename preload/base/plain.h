/* String comparison for the code that runs before the library has made sure of which libc it calls. */
#ifndef REPEAT_BASE_PLAIN_H
#define REPEAT_BASE_PLAIN_H

#include <stdbool.h>
#include <stddef.h>

/* What follows `prefix` in `string`, or NULL if it does not start so. */
static inline const char *plain_after(const char *string, const char *prefix)
{
    for (; *prefix != '\0'; string++, prefix++) {
        if (*string != *prefix)
            return NULL;
    }
    return string;
}

static inline bool plain_equal(const char *first, const char *second)
{
    const char *rest = plain_after(first, second);
    return rest != NULL && *rest == '\0';
}

static inline const char *plain_getenv(char *const *environment, const char *name_and_sign)
{
    for (; environment != NULL && *environment != NULL; environment++) {
        const char *value = plain_after(*environment, name_and_sign);
        if (value != NULL)
            return value;
    }
    return NULL;
}

#endif
