#include "preload/contract/settings/conflicts.h"

static bool refuse(const Choices *choices, SettingKey given, SettingKey other, const char *why, Text *error)
{
    given_describe(choices->of[given], error);
    text_add(error, " contradicts ");
    if (choices->of[other] != NULL) {
        given_describe(choices->of[other], error);
    } else {
        text_add(error, "the default ");
        setting_add_variable(error, other);
        text_printf(error, "=%s", setting_info(other)->by_default);
    }
    text_printf(error, ": %s", why);
    return false;
}

/* `auto` always counts as several jobs, or settings that work here would be refused on a larger machine. */
static bool asks_for_jobs(const Choices *choices)
{
    const Given *jobs = choices->of[SETTING_JOBS];
    return jobs != NULL && (jobs->is_other_word || jobs->number > 1);
}

static bool criteria_agree(const Choices *choices, const Settings *settings, Text *error)
{
    static const char needs_every[] = "it needs REPEAT_CRITERIA=EVERY or REPEAT_UNTIL=fail";
    const Given *criteria = choices->of[SETTING_CRITERIA];
    const Given *until = choices->of[SETTING_UNTIL];
    const Given *shard = choices->of[SETTING_SHARD];
    const SettingKey chosen_by = until != NULL                                ? SETTING_UNTIL
                                 : criteria == NULL && settings->duration > 0 ? SETTING_DURATION
                                                                              : SETTING_CRITERIA;

    if (criteria != NULL && until != NULL && criteria->number != until->number)
        return refuse(choices, SETTING_CRITERIA, SETTING_UNTIL, "until pass is SOME, and until fail is EVERY",
                      error);
    if (settings->criteria == CRITERIA_EVERY) {
        return settings->min_passes == 1 || refuse(choices, SETTING_MIN_PASSES, chosen_by,
                                                   "with EVERY or until fail, all attempts must pass", error);
    }
    if (settings->duration > 0)
        return refuse(choices, SETTING_DURATION, chosen_by, needs_every, error);
    if (asks_for_jobs(choices))
        return refuse(choices, SETTING_JOBS, chosen_by, needs_every, error);
    if (settings->sandbox)
        return refuse(choices, SETTING_SANDBOX, chosen_by, needs_every, error);
    if (shard != NULL && !shard->is_other_word)
        return refuse(choices, SETTING_SHARD, chosen_by, needs_every, error);
    return settings->min_passes <= settings->attempts ||
           refuse(choices, SETTING_MIN_PASSES, SETTING_ATTEMPTS, "there cannot be more passes than attempts",
                  error);
}

static bool isolation_agrees(const Choices *choices, const Settings *settings, Text *error)
{
    if (settings->isolation != ISOLATION_NONE)
        return true;
    if (settings->timeout > 0)
        return refuse(choices, SETTING_ISOLATION, SETTING_TIMEOUT,
                      "a hung test can be ended only with its process", error);
    if (asks_for_jobs(choices))
        return refuse(choices, SETTING_ISOLATION, SETTING_JOBS, "each job needs a process of its own", error);
    if (settings->sandbox)
        return refuse(choices, SETTING_ISOLATION, SETTING_SANDBOX, "each sandbox needs a process of its own",
                      error);
    if (settings->scope == SCOPE_PROCESS)
        return refuse(choices, SETTING_ISOLATION, SETTING_SCOPE,
                      "a whole program cannot run again in one process", error);
    return true;
}

static bool undoing_agrees(const Choices *choices, const Settings *settings, Text *error)
{
    if (settings->rolls_back_files && settings->sandbox)
        return refuse(choices, SETTING_ROLLBACK, SETTING_SANDBOX,
                      "a sandbox is thrown away, so there is nothing to roll back", error);
    if (settings->rolls_back_files && asks_for_jobs(choices))
        return refuse(choices, SETTING_ROLLBACK, SETTING_JOBS,
                      "attempts that run at once cannot be rolled back one by one; use REPEAT_SANDBOX",
                      error);
    if (settings->cleanup != NULL && asks_for_jobs(choices))
        return refuse(choices, SETTING_CLEANUP, SETTING_JOBS, "it would run while other attempts do", error);
    return true;
}

bool choices_agree(const Choices *choices, const Settings *settings, Text *error)
{
    return isolation_agrees(choices, settings, error) && criteria_agree(choices, settings, error) &&
           undoing_agrees(choices, settings, error);
}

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
    if (section_find(section, SETTING_DURATION) != NULL)
        decided |= RETRIES;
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
