#include "preload/supervisor/unit_run.h"

#include "preload/events/console.h"
#include "preload/ipc/session.h"
#include "preload/supervisor/shutdown.h"
#include "preload/supervisor/verdict.h"

#include <errno.h>
#include <string.h>
#include <sys/stat.h>

/* Hunts longer than this keep their passing attempts quiet. */
enum { SHOWN_ON_A_TERMINAL = 10, SHOWN_IN_A_LOG = 1000 };

UnitRun current;

bool unit_run_is_hunt(void)
{
    return current.unit->settings.criteria == CRITERIA_EVERY;
}

uint32_t unit_run_jobs(void)
{
    const bool is_parallel = unit_run_is_hunt() && !current.is_staged && current.isolation != ISOLATION_NONE;
    return is_parallel ? (uint32_t)current.unit->settings.jobs : 1;
}

uint32_t unit_run_jobs_now(void)
{
    const UnitRecord *unit = current.unit;
    const bool may_run_only_once = unit->terms.attempts == 0 && tally_attempts(&unit->tally) == 0;
    return may_run_only_once ? 1 : unit_run_jobs();
}

bool unit_run_time_is_up(void)
{
    const UnitRecord *unit = current.unit;
    return unit->settings.duration > 0 && clock_now() - unit->started >= unit->settings.duration;
}

void unit_run_check_tickets(void)
{
    const UnitRecord *unit = current.unit;
    if (unit_run_time_is_up())
        session.shared->tickets.limit = 0;
    if (unit->attempts_begun > shard_attempts(&unit->settings))
        run_give_up("the count of attempts has been overwritten");
}

uint32_t unit_run_snapshots(void)
{
    const uint64_t total = shard_attempts(&current.unit->settings);
    const uint64_t used = session.shared->tickets.next;
    const uint64_t later = total > used + 1 ? total - used - 1 : 0;
    if (current.isolation != ISOLATION_FORK || (later == 0 && !current.has_timeout))
        return 0;
    return later > 0 && later < unit_run_jobs() ? (uint32_t)later : later == 0 ? 1 : unit_run_jobs();
}

void unit_run_choose_isolation(unsigned flags)
{
    const UnitRecord *unit = current.unit;
    current.isolation = session.supervisor == 0 ? ISOLATION_NONE : unit->settings.isolation;
    if (current.isolation == ISOLATION_FORK && (flags & FLAG_THREADS) != 0) {
        current.isolation = ISOLATION_EXEC;
        if (current.is_staged)
            run_warn_once(
                "REPEAT_SKIP_FIXTURES: threads are alive, so every attempt runs the program afresh");
        if (unit->settings.verbose)
            console_say(TONE_PLAIN, "%s: threads are alive, so later attempts get a new image", unit->name);
    }
}

static void make_job_folders(uint64_t jobs)
{
    static uint64_t made;
    Text path = {0};
    text_add(&path, session.jobs_folder);
    bool is_made = made > 0 || mkdir(text_string(&path), S_IRWXU) == 0;
    for (; is_made && made < jobs; made++) {
        text_truncate(&path, 0);
        text_printf(&path, "%s/%u", session.jobs_folder, (unsigned)made + 1);
        is_made = mkdir(text_string(&path), S_IRWXU) == 0;
    }
    if (!is_made)
        run_give_up("cannot create %s for a parallel job: %s", text_string(&path), strerror(errno));
    text_release(&path);
}

static bool can_be_undone_at_all(void)
{
    return current.unit->settings.attempts > 1 || current.has_timeout;
}

void unit_run_open(UnitRecord *unit, const Worker *program, unsigned flags)
{
    const Settings *settings = &unit->settings;
    current = (UnitRun){.unit = unit,
                        .is_staged = (flags & FLAG_STAGED) != 0,
                        .has_machine_output = (flags & FLAG_MACHINE_OUTPUT) != 0,
                        .has_timeout = settings->timeout > 0};
    unit_run_choose_isolation(flags);
    for (size_t i = 0; i < unit->test_count; i++)
        current.has_timeout |= unit->tests[i]->has_timeout;
    if (current.has_timeout && session.supervisor == 0)
        run_warn_once(
            "a timeout needs a supervisor, and REPEAT_ISOLATION=none for the program leaves it without one");

    const uint64_t shown = console_is_terminal() ? SHOWN_ON_A_TERMINAL : SHOWN_IN_A_LOG;
    current.is_quiet = unit_run_is_hunt() && session.supervisor != 0 &&
                       (settings->jobs > 1 || settings->duration > 0 || settings->attempts > shown);
    current.may_capture = current.is_quiet || (session.wants_output && session.supervisor != 0) ||
                          (current.has_machine_output && can_be_undone_at_all());
    if (current.may_capture || settings->scope == SCOPE_PROCESS || current.isolation == ISOLATION_EXEC)
        destinations_open(program->process);
    if (unit_run_is_hunt() && settings->jobs > 1 && session.supervisor != 0) {
        run_say_once(
            "attempts run in parallel, each job with its own TMPDIR; tests that share a port or a file "
            "outside it will collide");
        make_job_folders(settings->jobs);
    }

    Tickets *tickets = &session.shared->tickets;
    tickets->next = 0;
    tickets->limit = shard_attempts(settings) > 0 ? shard_attempts(settings) - 1 : 0;
    unit_run_start_clock();
}

void unit_run_start_clock(void)
{
    UnitRecord *unit = current.unit;
    unit->started = clock_now();
    session.shared->tickets.deadline =
        unit->settings.duration > 0 ? unit->started + unit->settings.duration : 0;
}

bool unit_run_can_replay(void)
{
    bool has_snapshot = false;
    FOR_EACH_WORKER (worker)
        has_snapshot |= worker->snapshot != 0;
    return current.isolation != ISOLATION_NONE && (has_snapshot || session.executable != NULL);
}

bool unit_run_has_rival(const Worker *worker)
{
    FOR_EACH_WORKER (other) {
        if (other != worker && other->is_accepted && (other->is_busy || other == current.closer.worker))
            return true;
    }
    return false;
}

void unit_run_close(void)
{
    session.shared->tickets.limit = 0;
    console_clear_live();
    destinations_close();
    current = (UnitRun){0};
}

/* The lowest number that no running attempt has. */
static uint32_t free_job(void)
{
    bool is_used[CHANNEL_COUNT + 2] = {false};
    FOR_EACH_WORKER (worker)
        is_used[worker->assignment.job] |= worker->is_busy;
    uint32_t job = 1;
    while (is_used[job])
        job++;
    return job;
}

Assignment unit_run_assignment(uint64_t ticket, bool is_last, const Worker *worker)
{
    static uint64_t jitter;
    const UnitRecord *unit = current.unit;
    const Settings *settings = &unit->settings;
    const bool is_parallel = unit_run_jobs() > 1;
    const bool is_process = settings->scope == SCOPE_PROCESS;
    const bool only_counted = unit_run_is_hunt() && !is_last;
    const bool starts_unasked = worker->snapshot != 0 || current.isolation == ISOLATION_NONE;
    if (jitter == 0 && settings->delay > 0)
        jitter = random_seed();
    return (Assignment){
        .action = ACTION_ATTEMPT,
        .job = is_parallel ? free_job() : 0,
        .chaos = settings->chaos,
        .attempt = shard_attempt_number(settings, ticket),
        .shard = settings->shard,
        .shard_count = settings->shard_count,
        .seed = run_seed(),
        .delay = ticket > 0 ? retry_delay(settings, ticket, random_next(&jitter)) : 0,
        .may_capture = current.may_capture,
        .may_be_undone = !is_last || is_parallel || current.has_timeout,
        .only_counted = only_counted,
        .takes_tickets =
            only_counted && starts_unasked && !is_process && !current.is_staged && settings->delay == 0,
        .resolves_results = !only_counted && (unit->tally.failures > 0 || is_parallel),
        .mutes_reports =
            only_counted && unit_run_jobs_now() > 1 && (is_process || current.isolation == ISOLATION_EXEC),
        .awaits_checkpoint = current.is_staged && current.isolation != ISOLATION_EXEC,
        .parallel = is_parallel,
        .serial = settings->serial,
        .shuffle = settings->shuffle,
    };
}

Assignment unit_run_replay_assignment(void)
{
    const uint64_t attempts = tally_attempts(&current.unit->tally);
    return (Assignment){.action = ACTION_REPLAY,
                        .attempt = attempts > 0 ? attempts : 1,
                        .runs_nothing = true,
                        .may_capture = current.may_capture};
}

Assignment unit_run_fast_forward_assignment(const UnitRecord *unit)
{
    /* The same attempt number and assignment as the attempt that stood give the same memory. */
    return (Assignment){.action = ACTION_FAST_FORWARD,
                        .attempt = unit->accepted_attempt > 0 ? unit->accepted_attempt : 1,
                        .seed = run_seed(),
                        .runs_nothing = unit->accepted_attempt == 0,
                        .serial = unit->settings.serial,
                        .shuffle = unit->settings.shuffle};
}

void unit_run_capture(Worker *worker)
{
    Assignment *assignment = &worker->assignment;
    const bool copies =
        session.wants_output && session.supervisor != 0 && assignment->action == ACTION_ATTEMPT;
    CaptureMode errors = copies ? CAPTURE_COPY : CAPTURE_OFF;
    CaptureMode output = current.has_machine_output && assignment->may_be_undone ? CAPTURE_HOLD : errors;
    if (assignment->only_counted && (current.is_quiet || current.has_machine_output))
        output = errors = CAPTURE_QUIET;
    assignment->syncs_tests = copies && output != CAPTURE_QUIET;
    capture_begin(&worker->capture, output, errors, assignment->sinks);
}

Assignment unit_run_inner_assignment(Worker *worker, bool machine_output)
{
    const bool is_held = worker->capture.streams[0].mode >= CAPTURE_HOLD;
    const bool must_hold = machine_output && worker->assignment.may_be_undone &&
                           (is_held || capture_sees_stdout_of(&worker->capture, worker->process));
    const bool begins_to_hold = must_hold && !is_held;
    current.has_machine_output |= must_hold;
    current.may_capture |= must_hold;
    if (begins_to_hold)
        unit_run_capture(worker);
    Assignment assignment = worker->assignment;
    assignment.inside_process_unit = true;
    assignment.may_capture = begins_to_hold;
    assignment.snapshots = 0;
    assignment.delay = 0;
    return assignment;
}
