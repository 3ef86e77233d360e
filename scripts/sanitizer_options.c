/*
 * Linked into the sanitized builds. Variables would not do: they also steer the programs under test, and the
 * library clears them for its helper. Reports go to files, where no retry or expected failure can hide one.
 */
#ifndef REPORT_PATH
#define REPORT_PATH "stderr"
#endif

const char *__ubsan_default_options(void);

const char *__ubsan_default_options(void)
{
    return "print_stacktrace=1:log_path='" REPORT_PATH "'";
}

#ifdef __SANITIZE_ADDRESS__
const char *__asan_default_options(void);

const char *__asan_default_options(void)
{
    return "log_path='" REPORT_PATH "'";
}
#endif
