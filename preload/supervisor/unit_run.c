#include "preload/supervisor/unit_run.h"

#include "preload/chaos/chaos.h"
#include "preload/events/console.h"
#include "preload/ipc/session.h"
#include "preload/supervisor/driver_verdict.h"
#include "preload/supervisor/notes.h"
#include "preload/supervisor/outside_state.h"
#include "preload/supervisor/verdict.h"

/* Hunts longer than this keep their passing attempts quiet. */
enum { SHOWN_ON_A_TERMINAL = 10, SHOWN_IN_A_LOG = 1000 };

UnitRun unit_run;

void unit_run_check_retry(AttemptRecord *record)
{
    if (record->failures == 0 || record->why_final != NULL)
        return;
    const char *why = session.why_one_attempt;
    if (why == NULL && driver_limit_is_near(&session.driver) && !scheduler_is_hunting(scheduler))
        why = "the driver's time limit is near";
    if (why == NULL)
        why = why_no_further_attempt(record->unit);
    record->why_final = arena_string(&session.arena, why);
}

static AttemptOutcome outcome_of(uint32_t worker)
{
    driver_check_failures(&workers[worker], 0);
    unit_run_check_retry(&workers[worker].record);
    return record_outcome(&workers[worker].record);
}

static bool shows_verdict(uint32_t worker)
{
    return record_shows_verdict(&workers[worker].record);
}

static Isolation choose_isolation(const UnitRecord *unit, unsigned flags)
{
    const Isolation asked = session.supervisor == 0 ? ISOLATION_NONE : unit->settings.isolation;
    if (chaos_needs_new_start(unit->settings.chaos)) {
        if (asked != ISOLATION_NONE && restart_is_possible())
            return ISOLATION_EXEC;
        run_warn_once("REPEAT_CHAOS=env needs a new start of the program for each attempt, so all attempts "
                      "share one environment");
    }
    /* A new start costs little more here, and makes each attempt a whole run with addresses of its own. */
    if (asked == ISOLATION_FORK && unit->settings.scope == SCOPE_PROCESS &&
        settings_ask_for_long_hunt(&unit->settings) && restart_is_possible())
        return ISOLATION_EXEC;
    if (asked != ISOLATION_FORK || (flags & FLAG_THREADS) == 0)
        return asked;
    if ((flags & FLAG_STAGED) != 0)
        run_warn_once("REPEAT_SKIP_FIXTURES: threads are alive, so every attempt runs the program afresh");
    restart_is_needed(unit, "threads are alive");
    return ISOLATION_EXEC;
}

static bool has_timeout(const UnitRecord *unit)
{
    bool is_limited = unit->settings.timeout > 0;
    for (size_t i = 0; i < unit->test_count; i++)
        is_limited |= unit->tests[i]->has_timeout;
    return is_limited;
}

/* Starts the unit's DURATION, which a setup that runs once does not use up. */
static UnitTerms begin_attempts(UnitRecord *unit, const Worker *program, unsigned flags)
{
    const Settings *settings = &unit->settings;
    const bool awaits_checkpoint = (flags & FLAG_STAGED) != 0;
    outside_state_save(unit, program);
    unit->started = clock_now();
    const Nanoseconds deadline = settings->duration > 0 ? unit->started + settings->duration : 0;
    session.shared->tickets.deadline = deadline;
    return (UnitTerms){.settings = settings,
                       .tally = &unit->tally,
                       .tickets = &session.shared->tickets,
                       .isolation = choose_isolation(unit, flags),
                       .deadline = deadline,
                       .first_self_start = outside_state_first_self_start(settings),
                       .jobs = (uint32_t)settings->jobs,
                       .has_timeout = has_timeout(unit),
                       .limits_retries = session.supervisor != 0,
                       .restarts_at_once = chaos_needs_new_start(settings->chaos) && restart_is_possible() &&
                                           settings->isolation != ISOLATION_NONE && session.supervisor != 0 &&
                                           program->started_for != settings->shard,
                       .is_sandboxed = settings->sandbox,
                       .awaits_checkpoint = awaits_checkpoint,
                       .may_run_only_once = unit->terms.attempts == 0,
                       .can_restart = restart_is_possible(),
                       .outcome_of = outcome_of,
                       .shows_verdict = shows_verdict};
}

UnitTerms unit_run_open(UnitRecord *unit, const Worker *program, unsigned flags)
{
    const Settings *settings = &unit->settings;
    const bool is_supervised = session.supervisor != 0;
    const bool is_hunt = settings->criteria == CRITERIA_EVERY;
    if (session.why_one_attempt != NULL && is_hunt && settings->attempts > 1)
        run_warn_once(session.why_one_attempt);
    if (session.why_one_attempt != NULL || session.driver.expects_failure || session.whole_run != 0)
        unit_limit_to_one_attempt(unit);
    const UnitTerms terms = begin_attempts(unit, program, flags);
    unit->has_whole_attempts = settings->scope == SCOPE_PROCESS && terms.isolation == ISOLATION_EXEC;
    if (terms.has_timeout && !is_supervised)
        run_warn_once(session.why_one_attempt != NULL
                          ? "a timeout needs a supervisor, and these tests have none"
                          : "a timeout needs a supervisor, and REPEAT_ISOLATION=none for the program leaves "
                            "it without one");

    const uint64_t shown = console_is_terminal() ? SHOWN_ON_A_TERMINAL : SHOWN_IN_A_LOG;
    unit_run = (UnitRun){.unit = unit, .has_machine_output = (flags & FLAG_MACHINE_OUTPUT) != 0};
    unit_run.holds_output = unit_run.has_machine_output || driver_judges_output();
    auto_jobs_init(&unit_run.auto_jobs, terms.jobs);
    unit_run.is_quiet = is_hunt && is_supervised &&
                        (settings->jobs > 1 || settings->jobs_are_auto || settings->duration > 0 ||
                         settings->attempts > shown);
    unit_run.may_capture = unit_run.is_quiet || (session.wants_output && is_supervised) ||
                           (unit_run.holds_output && (settings->attempts > 1 || terms.has_timeout));
    if (unit_run.may_capture || settings->scope == SCOPE_PROCESS || terms.isolation == ISOLATION_EXEC)
        destinations_open(program->process, program->channel->streams);
    if (is_hunt && (settings->jobs > 1 || settings->jobs_are_auto) && is_supervised && !settings->sandbox)
        run_say_once("attempts run in parallel, each job with its own TMPDIR; tests that share a port or a "
                     "file outside it will collide");
    return terms;
}

UnitTerms unit_run_checkpoint(const Worker *program, unsigned flags)
{
    return begin_attempts(unit_run.unit, program, flags);
}

void unit_run_note_assignment(Worker *worker)
{
    const UnitRecord *unit = unit_run.unit;
    const Nanoseconds now = clock_now();
    const bool is_retry = unit->tally.failures > 0 && !scheduler_is_hunting(scheduler);
    worker->retry_started = is_retry ? now + worker->assignment.delay : 0;
    if (is_retry && unit_run.first_failure_time == 0)
        unit_run.first_failure_time = now;
}

void unit_run_close(void)
{
    session.shared->tickets.limit = 0;
    console_clear_live();
    destinations_close();
    outside_state_commit();
    unit_run = (UnitRun){0};
}
