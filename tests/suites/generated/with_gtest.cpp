/* GoogleTest has no cases or loops, and runs once. Tests are registered at run time. */
extern "C" {
#include "steps.h"
}

#include <cstdio>
#include <gtest/gtest.h>

struct Pair {
    int setup = -1;
    int teardown = -1;
};

/* By the letter that names the suite. */
static Pair outer_pairs['Z' + 1];

static void step(const char *kind, int number)
{
    char name[32];
    snprintf(name, sizeof name, "%s%d", kind, number);
    const Request request = number >= 0 ? steps_call(name) : DO_PASS;
    if (request == DO_FAIL)
        FAIL() << steps_message();
    if (request == DO_SKIP)
        GTEST_SKIP();
}

static const Pair &outer_pair()
{
    const char *suite = testing::UnitTest::GetInstance()->current_test_suite()->name();
    return outer_pairs[static_cast<unsigned char>(suite[0])];
}

class Generated : public testing::Test
{
  public:
    Generated(int number, Pair inner) : number_(number), inner_(inner)
    {
    }
    static void SetUpTestSuite()
    {
        step("setup", outer_pair().setup);
    }
    static void TearDownTestSuite()
    {
        step("teardown", outer_pair().teardown);
    }

  private:
    void SetUp() override
    {
        step("setup", inner_.setup);
    }
    void TearDown() override
    {
        step("teardown", inner_.teardown);
    }
    void TestBody() override
    {
        step("t", number_);
    }

    const int number_;
    const Pair inner_;
};

int main(int argc, char **argv)
{
    steps_begin();
    testing::InitGoogleTest(&argc, argv);
    const char *suite = "";
    Pair inner;
    for (Word word; steps_next_word(&word);) {
        if (steps_word_is(&word, "suite")) {
            suite = word.name;
            inner = Pair();
        } else if (steps_word_is(&word, "outer")) {
            outer_pairs[static_cast<unsigned char>(suite[0])] = Pair{word.first, word.second};
        } else if (steps_word_is(&word, "inner")) {
            inner = Pair{word.first, word.second};
        } else if (steps_word_is(&word, "test")) {
            char name[16];
            snprintf(name, sizeof name, "t%d", word.first);
            testing::RegisterTest(suite, name, nullptr, nullptr, __FILE__, __LINE__,
                                  [=] { return new Generated(word.first, inner); });
        }
    }
    const int status = RUN_ALL_TESTS();
    steps_result("returned %d\n", status);
    return steps_end(status);
}
