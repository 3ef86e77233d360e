/* A passing suite that writes 1,000 files into the working folder and leaves them there. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdio.h>

#include <cmocka.h>

enum { TESTS = 10, FILES_OF_A_TEST = 100, FILE_SIZE = 4096 };

static void writes_files(void **state)
{
    (void)state;
    static const char content[FILE_SIZE] = "content";
    static int written;
    for (int i = 0; i < FILES_OF_A_TEST; i++) {
        char name[32];
        snprintf(name, sizeof name, "written-%d", written++);
        FILE *file = fopen(name, "w");
        assert_non_null(file);
        assert_int_equal(fwrite(content, 1, sizeof content, file), sizeof content);
        assert_int_equal(fclose(file), 0);
    }
}

int main(void)
{
    struct CMUnitTest tests[TESTS];
    for (int i = 0; i < TESTS; i++)
        tests[i] = (struct CMUnitTest)cmocka_unit_test(writes_files);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
