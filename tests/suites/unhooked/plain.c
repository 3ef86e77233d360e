/* A test without a framework. It counts its runs in $COUNTS, prints TAP, and fails the first $FAILURES
 * attempts.
 */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

int main(void)
{
    char path[4096];
    snprintf(path, sizeof path, "%s/%s", getenv("COUNTS"), program_invocation_short_name);
    FILE *count = fopen(path, "a");
    fputc('\n', count);
    const char *failures = getenv("FAILURES");
    const char *attempt = getenv("REPEAT_CURRENT_ATTEMPT");
    const int fails = failures != NULL && (attempt != NULL ? atoi(attempt) : 1) <= atoi(failures);
    fclose(count);
    while (fails && getenv("HANGS") != NULL)
        pause();
    printf("1..1\n%sok 1\n", fails ? "not " : "");
    return fails;
}
