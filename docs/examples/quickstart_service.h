/* A stand-in for something outside the process that works only now and then. */
#ifndef QUICKSTART_SERVICE_H
#define QUICKSTART_SERVICE_H

#include <stdio.h>

/* Answers every third call. The count is the size of a file, as a retry starts from fresh memory. */
static int service_request(void)
{
    FILE *counter = fopen("calls.txt", "a");
    if (counter == NULL)
        return 500;
    fputc('.', counter);
    const long calls = ftell(counter);
    fclose(counter);
    return calls % 3 == 0 ? 200 : 503;
}

#endif
