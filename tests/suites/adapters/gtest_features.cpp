/* Each test fails in its first attempt if FLAKE is set, and otherwise passes. */
#include "repeat.h"

#include <gmock/gmock.h>
#include <stdexcept>

static bool flakes()
{
    return getenv("FLAKE") != nullptr && repeat_current_attempt() == 1;
}

class Numbers : public testing::TestWithParam<int>
{
};
TEST_P(Numbers, AreSmall)
{
    RecordProperty("number", GetParam());
    EXPECT_FALSE(flakes() && GetParam() == 2);
}
INSTANTIATE_TEST_SUITE_P(Few, Numbers, testing::Values(1, 2));

template <typename Type> class Typed : public testing::Test
{
};
using Types = testing::Types<char, long>;
TYPED_TEST_SUITE(Typed, Types);
TYPED_TEST(Typed, HasSize)
{
    ASSERT_FALSE(flakes() && sizeof(TypeParam) == 1);
}

TEST(EndingDeathTest, Dies)
{
    EXPECT_DEATH(abort(), "");
    EXPECT_EXIT(exit(3), testing::ExitedWithCode(3), "");
    EXPECT_FALSE(flakes());
}

struct Store {
    MOCK_METHOD(void, save, ());
};
TEST(Mock, IsCalled)
{
    Store store;
    EXPECT_CALL(store, save());
    if (!flakes())
        store.save();
}

TEST(Plain, Throws)
{
    if (flakes())
        throw std::runtime_error("thrown on purpose");
}

/* GoogleTest's own tests do this through the same friend of TestResult. */
namespace testing::internal
{
class TestResultAccessor
{
  public:
    static void clear(const TestResult *result)
    {
        const_cast<TestResult *>(result)->ClearTestPartResults();
    }
};
} // namespace testing::internal

TEST(Plain, TakesItsFailureBack)
{
    ADD_FAILURE();
    testing::internal::TestResultAccessor::clear(
        testing::UnitTest::GetInstance()->current_test_info()->result());
}

TEST(Plain, Skips)
{
    GTEST_SKIP() << "not today";
}

TEST(Plain, DISABLED_Fails)
{
    FAIL();
}

TEST(Listened, ToLeaks)
{
}

struct Prepared : testing::Test {
    static void SetUpTestSuite()
    {
        if (flakes() && getenv("SETUP_THROWS") != nullptr)
            throw std::runtime_error("the setup threw");
    }
};
TEST_F(Prepared, Passes)
{
}

class Listener : public testing::EmptyTestEventListener
{
    void OnTestStart(const testing::TestInfo &) override
    {
        if (getenv("LISTENER_THROWS") != nullptr)
            throw std::runtime_error("the listener threw");
    }
    void OnTestEnd(const testing::TestInfo &info) override
    {
        if (flakes() && strcmp(info.name(), "ToLeaks") == 0)
            ADD_FAILURE() << "the listener found a leak";
        printf("heard %s: %s\n", info.name(), info.result()->Failed() ? "bad" : "good");
    }
};

int main(int argc, char **argv)
{
    testing::InitGoogleMock(&argc, argv);
    testing::UnitTest::GetInstance()->listeners().Append(new Listener);
    return RUN_ALL_TESTS();
}
