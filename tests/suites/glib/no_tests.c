/* Links GLib and asserts with it, but runs no tests. */
#include <glib.h>
#include <stdio.h>
#include <sys/syscall.h>
#include <unistd.h>

int main(int count, char **arguments)
{
    (void)arguments;
    printf("parent %ld, assertions start with %08x\n", syscall(SYS_getppid),
           *(const unsigned *)(void *)g_assertion_message);
    fflush(stdout);
    g_assert_cmpint(count, ==, 2);
    return 0;
}
