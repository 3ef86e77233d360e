#include <unity.h>

void setUp(void)
{
}

void tearDown(void)
{
}

static void trivial(void)
{
    TEST_ASSERT_EQUAL_INT(2, 1 + 1);
}

int main(void)
{
    UNITY_BEGIN();
    RUN_TEST(trivial);
    return UNITY_END();
}
