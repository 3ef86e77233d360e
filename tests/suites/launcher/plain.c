/* A program without a framework, which prints its arguments and fails its first $FAILURES attempts. */
#include "repeat.h"

#include <stdio.h>
#include <stdlib.h>

int main(int argc, char **argv)
{
    for (int i = 0; i < argc; i++)
        printf("<%s>", argv[i]);
    printf("%s\n", getenv("LIBREPEAT_COMMAND_PATH") == NULL ? "" : " and the handshake leaked");
    const char *failures = getenv("FAILURES");
    return failures != NULL && repeat_current_attempt() <= strtoul(failures, NULL, 10) ? 9 : 0;
}
