/* Linked statically, so that no preloaded library can see what it does. */
#include <stdio.h>

int main(int count, char **arguments)
{
    FILE *file = count > 1 ? fopen(arguments[1], "w") : NULL;
    return file == NULL || fputs("static", file) < 0 || fclose(file) != 0;
}
