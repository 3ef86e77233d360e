/* Comments mark what list must find. */
#include <unity_fixture.h>

static int sink;

TEST_GROUP(ring_buffer);

TEST_SETUP(ring_buffer) /* fixture TEST_ring_buffer_SETUP */
{
    sink++;
}

TEST_TEAR_DOWN(ring_buffer) /* fixture TEST_ring_buffer_TEAR_DOWN */
{
    sink--;
}

TEST(ring_buffer, starts_empty) /* test ring_buffer/starts_empty */
{
    TEST_ASSERT_EQUAL(1, sink);
}

TEST(ring_buffer, wraps) /* test ring_buffer/wraps */
{
    TEST_ASSERT_NOT_EQUAL(2, sink);
}

static void run_all(void)
{
    RUN_TEST_CASE(ring_buffer, starts_empty);
    RUN_TEST_CASE(ring_buffer, wraps);
}

int main(int argc, const char **argv)
{
    return UnityMain(argc, argv, run_all);
}
