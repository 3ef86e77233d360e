/* Unity's comparisons fail by another way than TEST_FAIL() does. */
#include <unity.h>

void setUp(void)
{
}

void tearDown(void)
{
}

static void miscount(void)
{
    const int apples = 41;
    TEST_ASSERT_EQUAL(42, apples);
}

int main(void)
{
    UNITY_BEGIN();
    RUN_TEST(miscount);
    return UNITY_END();
}
