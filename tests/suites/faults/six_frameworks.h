/* Makes a program of CASES(X), which gives X the name of each test and a function that is true if it passes.
 */
#if defined(FRAMEWORK_glib)
#include <glib.h>
#define DEFINE(name, passes)     \
    static void name(void)       \
    {                            \
        g_assert_true(passes()); \
    }
#define ADD(name, passes) g_test_add_func("/all/" #name, name);
#define RUN_ALL                      \
    g_test_init(&argc, &argv, NULL); \
    CASES(ADD) return g_test_run();
#elif defined(FRAMEWORK_gtest)
#include <gtest/gtest.h>
#define DEFINE(name, passes)   \
    TEST(all, name)            \
    {                          \
        EXPECT_TRUE(passes()); \
    }
#define RUN_ALL                           \
    testing::InitGoogleTest(&argc, argv); \
    return RUN_ALL_TESTS();
#elif defined(FRAMEWORK_cunit)
#include <CUnit/Basic.h>
#define DEFINE(name, passes) \
    static void name(void)   \
    {                        \
        CU_ASSERT(passes()); \
    }
#define ADD(name, passes) CU_add_test(suite, #name, name);
#define RUN_ALL                                        \
    CU_initialize_registry();                          \
    CU_pSuite suite = CU_add_suite("all", NULL, NULL); \
    CASES(ADD) CU_basic_run_tests();                   \
    return CU_get_number_of_failures() != 0;
#elif defined(FRAMEWORK_unity)
#include <unity.h>
void setUp(void)
{
}
void tearDown(void)
{
}
#define DEFINE(name, passes)        \
    static void name(void)          \
    {                               \
        TEST_ASSERT_TRUE(passes()); \
    }
#define ADD(name, passes) RUN_TEST(name);
#define RUN_ALL    \
    UNITY_BEGIN(); \
    CASES(ADD) return UNITY_END();
#else
#include "suite.h"
#define DEFINE(name, passes) \
    TEST(name)               \
    {                        \
        EXPECT(passes());    \
    }
#define ADD(name, passes) MEMBER(name),
#define RUN_ALL return RUN_SUITE("all", CASES(ADD));
#endif

CASES(DEFINE)

int main(int argc, char **argv)
{
    (void)argc, (void)argv;
    RUN_ALL
}
