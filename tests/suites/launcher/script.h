/* Flakiness by counter: each call of a test adds a byte to the file of its name, in the current folder. */
#include <fcntl.h>
#include <stdbool.h>
#include <stdlib.h>
#include <unistd.h>

static inline long count_call(const char *name)
{
    const int file = open(name, O_WRONLY | O_CREAT | O_APPEND, 0600);
    if (write(file, "x", 1) != 1)
        abort();
    const long calls = lseek(file, 0, SEEK_CUR);
    close(file);
    return calls;
}

/* False for the first $FAILURES calls. */
static inline bool flaky_passes(void)
{
    const char *failures = getenv("FAILURES");
    return count_call("flaky.calls") > (failures == NULL ? 0 : strtol(failures, NULL, 10));
}
