/* Counts the starts of the program in the file `starts`. Start number BAD_EXIT fails a check at exit. */
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static void check_at_exit(void)
{
    fputs("an expectation was never met\n", stderr);
    _exit(5);
}

__attribute__((constructor)) static void count_start(void)
{
    const int file = open("starts", O_WRONLY | O_CREAT | O_APPEND, 0666);
    if (write(file, "\n", 1) != 1)
        abort();
    const char *bad = getenv("BAD_EXIT");
    if (bad != NULL && lseek(file, 0, SEEK_CUR) == atoi(bad))
        atexit(check_at_exit);
    close(file);
}
