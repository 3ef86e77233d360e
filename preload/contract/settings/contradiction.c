#include "preload/contract/settings/contradiction.h"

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
    const SettingKey chosen_by = until != NULL ? SETTING_UNTIL : SETTING_CRITERIA;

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
