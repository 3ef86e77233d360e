/*
 * What a built-in CMocka is recognised by, for the builds of it that Debian does not ship. RUNNER and PRINTER
 * name its functions. Programs made from this run no tests.
 */
#include <setjmp.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <strings.h>

#ifndef RUNNER
#define RUNNER _cmocka_run_group_tests
#endif
#ifndef PRINTER
#define PRINTER cm_print_error
#endif
/* gcc makes a copy of a function for an argument that is always the same. */
#ifdef CONSTANT_ARGUMENT
#define GROUP(name) "tests"
#else
#define GROUP(name) name
#endif

__attribute__((noinline)) void PRINTER(const char *text)
{
    fputs(text, stderr);
}

__attribute__((noinline)) int RUNNER(const char *format, const char *name)
{
    static sigjmp_buf start;
    signal(SIGSEGV, SIG_DFL);
    if (sigsetjmp(start, 1) == 0 && getenv("CMOCKA_TEST_ABORT") != NULL)
        PRINTER(name);
    return strcasecmp(format, "tap");
}

int main(int argc, char **argv)
{
    const char *format = getenv("CMOCKA_MESSAGE_OUTPUT");
    return format != NULL ? RUNNER(format, GROUP(argv[argc - 1])) : 0;
}
