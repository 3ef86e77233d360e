/* RUN_TEST, and a runner like those that Unity generates. Comments mark what list must find. */
#include <unity.h>

static int sink;

void setUp(void) /* fixture setUp */
{
    sink++;
}

void tearDown(void) /* fixture tearDown */
{
    sink--;
}

static void by_macro(void) /* test by_macro */
{
    TEST_ASSERT_EQUAL(1, sink);
}

/* A generated runner has its tests in another file. */
__attribute__((noinline)) static void by_runner(void) /* test by_runner */
{
    TEST_ASSERT_NOT_EQUAL(2, sink);
}

__attribute__((noinline)) static void prepare(void)
{
    sink = 0;
}

static void run_test(UnityTestFunction test, const char *name, UNITY_LINE_TYPE line)
{
    Unity.CurrentTestName = name;
    Unity.CurrentTestLineNumber = line;
    Unity.NumberOfTests++;
    if (TEST_PROTECT()) {
        setUp();
        test();
    }
    if (TEST_PROTECT())
        tearDown();
    UnityConcludeTest();
}

int main(void)
{
    prepare();
    UNITY_BEGIN();
    RUN_TEST(by_macro);
    run_test(by_runner, "by_runner", __LINE__);
    return UNITY_END();
}
