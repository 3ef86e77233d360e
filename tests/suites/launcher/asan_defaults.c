/* Hides the library's function of the same name. */
const char *__asan_default_options(void);

const char *__asan_default_options(void)
{
    return "detect_leaks=1";
}
