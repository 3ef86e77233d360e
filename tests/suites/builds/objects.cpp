// A suite with static objects and exceptions. The test fails in its first FAILURES attempts.
#include "repeat.h"

#include <csetjmp>
#include <cstdarg>
#include <cstddef>
#include <cstdint>
#include <cstdlib>
#include <iostream>
#include <stdexcept>
#include <string>

#ifdef WITH_CHECK
#include <check.h>
#else
extern "C" {
#include <cmocka.h>
}
#endif

namespace
{

struct Lifetime {
    Lifetime() noexcept
    {
        std::cout << "constructed" << std::endl;
    }
    ~Lifetime()
    {
        std::cout << "destroyed" << std::endl;
    }
} lifetime;

void throw_in_early_attempts()
{
    const char *failures = std::getenv("FAILURES");
    if (failures != nullptr && repeat_current_attempt() <= std::stoul(failures))
        throw std::runtime_error("nobody catches this");
}

#ifdef WITH_CHECK
START_TEST(throws)
{
    throw_in_early_attempts();
}
END_TEST
#else
void throws(void ** /*state*/)
{
    throw_in_early_attempts();
}
#endif

} // namespace

int main()
{
#ifdef WITH_CHECK
    Suite *suite = suite_create("objects");
    TCase *tcase = tcase_create("core");
    tcase_add_test(tcase, throws);
    suite_add_tcase(suite, tcase);
    SRunner *runner = srunner_create(suite);
    srunner_run_all(runner, CK_NORMAL);
    const int failures = srunner_ntests_failed(runner);
    srunner_free(runner);
    return failures;
#else
    const CMUnitTest tests[] = {cmocka_unit_test(throws)};
    return cmocka_run_group_tests(tests, nullptr, nullptr);
#endif
}
