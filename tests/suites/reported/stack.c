/* Tests that set only some fields of a struct on the stack. */
#include "../faults/suite.h"

#include <time.h>

typedef struct Parameters {
    bool syncs_presets;
    char name[6000];
    int type;
} Parameters;

static bool can_register(const volatile Parameters *parameters)
{
    /* NOLINTNEXTLINE(clang-analyzer-core.uninitialized.UndefReturn): this is the fault. */
    return parameters->type == 2 || !parameters->syncs_presets;
}

TEST(registers_a_service)
{
    Parameters parameters;
    parameters.type = 1;
    EXPECT(can_register(&parameters));
}

static time_t parse_date(const char *text)
{
    struct {
        struct tm fields;
        char rest[12000];
    } parser;
    EXPECT(strptime(text, "%F", &parser.fields) != NULL);
    return timegm(&parser.fields);
}

TEST(parses_a_date)
{
    EXPECT(parse_date("1970-01-02") == 24L * 60 * 60);
}

int main(void)
{
    return RUN_SUITE("stack", MEMBER(registers_a_service), MEMBER(parses_a_date));
}
