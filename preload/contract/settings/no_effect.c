#include "preload/contract/settings/no_effect.h"

enum { REPEATS = 1, RETRIES = 2, WAITS = 4, GROUPS_TESTS = 8, IS_RANDOM = 16 };

/* In the order of the bits. Each is decided by one setting, or by either of two. */
static const struct {
    SettingKey keys[2];
    char missing[120];
} condition_table[] = {
    {{SETTING_ATTEMPTS, SETTING_COUNT}, "there is only one attempt"},
    {{SETTING_CRITERIA, SETTING_UNTIL}, "it is about retries, and there are none with EVERY or until fail"},
    {{SETTING_DELAY, SETTING_COUNT}, "there is no wait unless REPEAT_DELAY is set"},
    {{SETTING_SCOPE, SETTING_COUNT},
     "at test scope each test is attempted on its own; use --scope suite or REPEAT_SCOPE=suite"},
    {{SETTING_COUNT, SETTING_COUNT}, "it decides shuffling and chaos, and both are off"},
};

unsigned conditions_met(const Settings *settings)
{
    return (settings->attempts > 1 ? REPEATS : 0U) | (settings->criteria == CRITERIA_SOME ? RETRIES : 0U) |
           (settings->delay > 0 ? WAITS : 0U) | (settings->scope != SCOPE_TEST ? GROUPS_TESTS : 0U) |
           (settings->shuffle || settings->chaos != 0 ? IS_RANDOM : 0U);
}

unsigned conditions_for_section(const Section *section, unsigned own, unsigned anywhere)
{
    unsigned decided = 0;
    for (size_t i = 0; i < sizeof condition_table / sizeof *condition_table; i++) {
        if (section_find(section, condition_table[i].keys[0]) != NULL ||
            section_find(section, condition_table[i].keys[1]) != NULL)
            decided |= 1U << i;
    }
    return (own & decided) | (anywhere & ~decided);
}

/* None for a value that only restates the default. */
static unsigned conditions_needed(const Given *given)
{
    if (given->is_other_word)
        return given->key == SETTING_JOBS ? REPEATS : 0;
    const bool is_on = given->number != 0;
    switch (given->key) {
    case SETTING_SHUFFLE:
    case SETTING_SERIAL:
        return is_on ? GROUPS_TESTS : 0;
    case SETTING_SEED:
        return IS_RANDOM;
    case SETTING_BACKOFF:
        return is_on ? REPEATS | WAITS : 0;
    case SETTING_MAX_DELAY:
        return REPEATS | WAITS;
    case SETTING_RETRY_ON:
        return given->number != ALL_FAILURE_KINDS && given->number != DEFAULT_FAILURE_KINDS
                   ? REPEATS | RETRIES
                   : 0;
    case SETTING_FLAKY:
        return is_on ? REPEATS | RETRIES : 0;
    case SETTING_RETRY_MESSAGE:
    case SETTING_MAX_RETRIES:
        return REPEATS | RETRIES;
    case SETTING_DELAY:
    case SETTING_DURATION:
    case SETTING_ROLLBACK:
        return is_on ? REPEATS : 0;
    case SETTING_JOBS:
        return given->number > 1 ? REPEATS : 0;
    case SETTING_CLEANUP:
        return REPEATS;
    default:
        return 0;
    }
}

bool given_has_no_effect(const Given *given, unsigned conditions, Text *why)
{
    const unsigned missing = conditions_needed(given) & ~conditions;
    if (missing == 0)
        return false;
    given_describe(given, why);
    text_printf(why, " has no effect: %s", condition_table[__builtin_ctz(missing)].missing);
    return true;
}
