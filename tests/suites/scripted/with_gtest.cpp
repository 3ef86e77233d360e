/* Tests are registered at run time. */
extern "C" {
#include "script.h"
}

#include <cstring>
#include <gtest/gtest.h>
#include <string>

static void obey(Request request, const std::string &name)
{
    if (request == DO_FAIL || request == DO_REFUSE)
        FAIL() << name << " was told to fail";
    if (request == DO_SKIP)
        GTEST_SKIP();
}

static void fixture(char letter, const char *name)
{
    if (script_has(letter))
        obey(script_call(name), name);
}

class Scripted : public testing::Test
{
  public:
    Scripted(char letter, int copy) : letter_(letter), copy_(copy)
    {
    }
    static void SetUpTestSuite()
    {
        fixture('S', "suite_setup");
    }
    static void TearDownTestSuite()
    {
        fixture('T', "suite_teardown");
    }

  private:
    void SetUp() override
    {
        fixture('s', "test_setup");
    }
    void TearDown() override
    {
        fixture('t', "test_teardown");
    }
    void TestBody() override
    {
        obey(script_call_test(letter_, copy_), std::string(1, letter_));
    }

    const char letter_;
    const int copy_;
};

class Global : public testing::Environment
{
    void SetUp() override
    {
        EXPECT_NE(script_call("environment"), DO_FAIL) << "the environment was told to fail";
    }
};

int main(int argc, char **argv)
{
    static ScriptCase cases[MOST_CASES];
    const size_t case_count = script_begin(cases, "suite:a,b");
    testing::InitGoogleTest(&argc, argv);
    if (getenv("HAS_ENVIRONMENT") != nullptr)
        testing::AddGlobalTestEnvironment(new Global);
    for (const ScriptCase *tcase = cases; tcase < cases + case_count; tcase++) {
        for (const ScriptTest *test = tcase->tests; test < tcase->tests + tcase->test_count; test++) {
            const char name[] = {test->letter, '\0'};
            for (int copy = test->copies > 0 ? 0 : -1; copy < test->copies; copy++)
                testing::RegisterTest(tcase->suite, name, nullptr, nullptr, __FILE__, __LINE__,
                                      [=] { return new Scripted(test->letter, copy); });
        }
    }
    const int status = RUN_ALL_TESTS();
    const int failures = testing::UnitTest::GetInstance()->failed_test_count();
    return script_end(failures > 0 ? failures : status) != 0;
}
