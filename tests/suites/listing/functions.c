/* Functions in the shapes that optimisers leave behind. Each "defines" comment marks a definition's line. */
#include "functions.h"

#include <stdio.h>
#include <stdlib.h>

static int declared_first(int value);

static int twin_one(int value) /* defines twin_one */
{
    return printf("twin %d %d\n", value, value * 7) + puts("again");
}

static int twin_two(int value) /* defines twin_two */
{
    return printf("twin %d %d\n", value, value * 7) + puts("again");
}

static int inlined_too(int value) /* defines inlined_too */
{
    return value * 3 + 1;
}

static int with_cold_part(int value) /* defines with_cold_part */
{
    if (value == 12345) {
        fprintf(stderr, "rare %d\n", value);
        abort();
    }
    return printf("%d\n", inlined_too(value));
}

static int same_name(int value) /* defines same_name */
{
    return value - 11;
}

static int declared_first(int value) /* defines declared_first */
{
    return value ^ 0x55;
}

int main(int argc, char **argv) /* defines main */
{
    static Function *volatile functions[] = {twin_one,  twin_two,       inlined_too, with_cold_part,
                                             same_name, declared_first, from_header};
    (void)argv;
    return functions[argc](argc) + other_unit(argc)(argc);
}
