/* Lets a test ask librepeat which attempt it is in. There is nothing to link. */
#ifndef REPEAT_H
#define REPEAT_H

#include <stdlib.h>

/* The attempt number, from 1. Without the library it is always 1. */
static __inline__ int repeat_current_attempt(void)
{
    const char *number = getenv("REPEAT_CURRENT_ATTEMPT");
    const long attempt = number ? strtol(number, NULL, 10) : 1;
    return attempt >= 1 && attempt <= 1000000000L ? (int)attempt : 1;
}

#endif
