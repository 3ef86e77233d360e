#include "preload/adapters/cmocka/filter.h"

#include <stdlib.h>

Filters chosen_filters;

static const char *pattern_in_force(const char *variable, size_t symbol, const char *chosen)
{
    const char *from_environment = cmocka_is_version_2() ? getenv(variable) : NULL;
    const char *const *stored = cmocka_symbols[symbol].address;
    return from_environment != NULL ? from_environment : stored != NULL ? *stored : chosen;
}

Filters filters_in_force(void)
{
    return (Filters){pattern_in_force("CMOCKA_TEST_FILTER", CMOCKA_TEST_FILTER, chosen_filters.test),
                     pattern_in_force("CMOCKA_SKIP_FILTER", CMOCKA_SKIP_FILTER, chosen_filters.skip)};
}

/* `*` and `?` only. In CMocka a star that is not last matches nothing at the end of the name. */
static bool matches(const char *name, const char *pattern)
{
    const char *after_star = NULL;
    const char *swallowed_to = NULL;
    while (*name != '\0') {
        if (*pattern == '*') {
            after_star = ++pattern;
            swallowed_to = name;
        } else if (*pattern == '?' || *pattern == *name) {
            pattern++;
            name++;
        } else if (after_star != NULL) {
            pattern = after_star;
            name = ++swallowed_to;
        } else {
            return false;
        }
    }
    return pattern[pattern[0] == '*'] == '\0';
}

bool filters_let_run(Filters filters, const CMUnitTest *test)
{
    const bool is_padding =
        test->name == NULL || (test->function == NULL && test->setup == NULL && test->teardown == NULL);
    return !is_padding && (filters.test == NULL || matches(test->name, filters.test)) &&
           (filters.skip == NULL || !matches(test->name, filters.skip));
}
