#include "functions.h"

#include <stdio.h>
#include <stdlib.h>

static int same_name(int value) /* defines same_name */
{
    return value + 1234;
}

static int also_cold(int value) /* defines also_cold */
{
    if (value == 54321) {
        fprintf(stderr, "rarer %d\n", value);
        abort();
    }
    return printf("%x\n", value);
}

__attribute__((noinline)) Function *other_unit(int which) /* defines other_unit */
{
    static Function *volatile functions[] = {same_name, also_cold};
    return functions[which & 1];
}
