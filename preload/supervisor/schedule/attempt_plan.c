#include "preload/supervisor/schedule/attempt_plan.h"

#include "preload/chaos/chaos.h"

static bool is_isolated(const Situation *situation)
{
    return situation->has_supervisor && situation->settings->isolation != ISOLATION_NONE;
}

static bool varies_environment(const Situation *situation)
{
    return chaos_needs_new_start(situation->settings->chaos) && is_isolated(situation) &&
           situation->can_restart;
}

/* Why every attempt is to start the program again, whether or not a snapshot could serve; or NULL. */
static const char *why_new_starts_are_wanted(const Situation *situation)
{
    const Settings *settings = situation->settings;
    if (settings->isolation == ISOLATION_EXEC)
        return "the isolation is exec";
    if (varies_environment(situation))
        return "chaos gives each its own environment";
    /* A new start costs little more here. */
    if (settings->scope == SCOPE_PROCESS && settings_ask_for_long_hunt(settings) && situation->can_restart)
        return "that makes each a whole run, with addresses of its own";
    return NULL;
}

/* Why the supervisor must act between any two attempts, or NULL. */
static const char *why_supervisor_steps_in(const Situation *situation)
{
    const Settings *settings = situation->settings;
    if (settings->scope == SCOPE_PROCESS)
        return "the unit is the whole program";
    if (settings->rolls_back_files || settings->cleanup != NULL)
        return "files are put back or a command runs between attempts";
    if (settings->delay > 0)
        return "there is a delay between attempts";
    return situation->traits.has_setups_to_keep ? "the kept setups have not succeeded" : NULL;
}

static AttemptPlan choose_start(const Situation *situation)
{
    if (!is_isolated(situation))
        return (AttemptPlan){CLEAN_START_NONE, .reason = "the isolation is none"};
    const char *reason = why_new_starts_are_wanted(situation);
    if (reason != NULL)
        return (AttemptPlan){CLEAN_START_NEW_START, .reason = reason};
    reason = situation->traits.has_threads ? "threads are alive" : situation->snapshot_obstacle;
    if (reason != NULL)
        return (AttemptPlan){CLEAN_START_NEW_START, .reason = reason, .lacks_snapshot = true};
    reason =
        situation->settings->sandbox ? "each has a sandbox of its own" : why_supervisor_steps_in(situation);
    if (reason != NULL)
        return (AttemptPlan){CLEAN_START_NEW_COPY, .reason = reason};
    if (situation->traits.forks_tests)
        return (AttemptPlan){CLEAN_START_SHARED_COPY,
                             .reason = "the framework gives each test a process of its own"};
    if (situation->in_place_obstacle != NULL)
        return (AttemptPlan){CLEAN_START_NEW_COPY, .reason = situation->in_place_obstacle};
    return (AttemptPlan){CLEAN_START_IN_PLACE, .reason = "they change only what can be put back"};
}

AttemptPlan plan_attempts(const Situation *situation)
{
    const ProgramTraits *traits = &situation->traits;
    AttemptPlan plan = choose_start(situation);
    plan.restarts_at_once = varies_environment(situation) && !situation->has_first_environment;
    plan.awaits_setups = traits->has_setups_to_keep && plan.start != CLEAN_START_NEW_START;
    /* The first attempt shows whether the input is read. The supervisor looks again before the last. */
    plan.first_self_start = why_supervisor_steps_in(situation) != NULL ? NEVER_SELF_STARTS
                            : situation->may_read_input                ? 1
                                                                       : 0;
    if (chaos_needs_new_start(situation->settings->chaos) && !varies_environment(situation))
        plan.chaos_warning = "REPEAT_CHAOS=env needs a new start of the program for each attempt, so all "
                             "attempts share one environment";
    if (plan.lacks_snapshot && traits->has_threads && traits->has_setups_to_keep)
        plan.setup_warning =
            "REPEAT_SKIP_FIXTURES: threads are alive, so every attempt runs the program afresh";
    return plan;
}

Isolation clean_start_isolation(CleanStart start)
{
    return start == CLEAN_START_NONE        ? ISOLATION_NONE
           : start == CLEAN_START_NEW_START ? ISOLATION_EXEC
                                            : ISOLATION_FORK;
}

const char *clean_start_words(CleanStart start)
{
    static const char *const words[] = {
        [CLEAN_START_NONE] = "nothing is put back between attempts",
        [CLEAN_START_NEW_START] = "each attempt starts the program again",
        [CLEAN_START_NEW_COPY] = "each attempt gets a new copy of the snapshot",
        [CLEAN_START_SHARED_COPY] = "attempts share one copy of the snapshot",
        [CLEAN_START_IN_PLACE] = "attempts are restored in place",
    };
    return words[start];
}
