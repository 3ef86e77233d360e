#include "cmocka_api.h"

int run_library_tests(void);

#ifdef ONLY_MAIN
int main(void)
{
    return run_library_tests();
}
#else
extern const struct CMUnitTest exported_table[1];
void registered_by_program(void **state);
int setup_for_program(void **state);

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test_setup(registered_by_program, setup_for_program)};
    return cmocka_run_group_tests(tests, NULL, NULL) + cmocka_run_group_tests(exported_table, NULL, NULL) +
           run_library_tests();
}
#endif
