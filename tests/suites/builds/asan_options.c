const char *__asan_default_options(void);

const char *__asan_default_options(void)
{
    return "exitcode=42";
}
