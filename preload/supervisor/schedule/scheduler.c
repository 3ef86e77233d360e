#include "preload/supervisor/schedule/scheduler.h"

#include "preload/base/status.h"

#include <sys/wait.h>

/* The handling of one event. */
typedef struct Turn {
    Scheduler *scheduler;
    const UnitTerms *terms;
    WorkerStatus *workers;
    SchedulerActions *actions;
    Nanoseconds now;
} Turn;

static const AttemptEnd no_candidate = {.worker = NO_WORKER};

static void act(const Turn *turn, SchedulerAction action)
{
    turn->actions->items[turn->actions->count++] = action;
}

static void act_on(const Turn *turn, SchedulerActionKind kind, uint32_t worker)
{
    act(turn, (SchedulerAction){.kind = kind, .worker = worker});
}

static uint32_t find_worker(const Scheduler *scheduler, WorkerState state)
{
    for (uint32_t i = 0; i < scheduler->worker_count; i++) {
        if (scheduler->workers[i].state == state && i != scheduler->candidate.worker)
            return i;
    }
    return NO_WORKER;
}

static bool has_worker(const Scheduler *scheduler, WorkerState state)
{
    return find_worker(scheduler, state) != NO_WORKER;
}

uint32_t scheduler_busy_workers(const Scheduler *scheduler)
{
    uint32_t busy = 0;
    for (uint32_t i = 0; i < scheduler->worker_count; i++)
        busy += worker_state_is_busy(scheduler->workers[i].state);
    return busy;
}

bool scheduler_has_snapshot(const Scheduler *scheduler)
{
    for (uint32_t i = 0; i < scheduler->worker_count; i++) {
        if (scheduler->workers[i].origin == ORIGIN_SNAPSHOT)
            return true;
    }
    return false;
}

bool scheduler_is_hunting(const Scheduler *scheduler)
{
    return scheduler->terms.settings->criteria == CRITERIA_EVERY;
}

bool scheduler_is_parallel(const Scheduler *scheduler)
{
    const UnitTerms *terms = &scheduler->terms;
    return scheduler_is_hunting(scheduler) && !terms->awaits_setups && terms->isolation != ISOLATION_NONE &&
           (terms->settings->jobs > 1 || terms->settings->jobs_are_auto);
}

static uint32_t jobs_now(const Scheduler *scheduler)
{
    const UnitTerms *terms = &scheduler->terms;
    const bool is_unsure =
        (terms->may_run_only_once || terms->has_muted_tests) && tally_attempts(terms->tally) == 0;
    return scheduler_is_parallel(scheduler) && !is_unsure ? terms->jobs : 1;
}

bool scheduler_mutes_reports(const Scheduler *scheduler, uint32_t worker)
{
    const UnitTerms *terms = &scheduler->terms;
    return scheduler->workers[worker].kind >= ATTEMPT_COUNTED &&
           (jobs_now(scheduler) > 1 || terms->is_sandboxed) &&
           (terms->settings->scope == SCOPE_PROCESS || terms->isolation == ISOLATION_EXEC);
}

static bool is_retrying(const Scheduler *scheduler)
{
    return !scheduler_is_hunting(scheduler) && scheduler->last_outcome >= OUTCOME_FAILED;
}

/* A retry counts from when it ends, or asks whether it may. */
static uint64_t retries_after_this(const Scheduler *scheduler)
{
    return scheduler->retries_left - (scheduler->retries_left > 0 && is_retrying(scheduler));
}

static Budget budget(const Scheduler *scheduler, uint32_t still_running)
{
    return (Budget){.retries_left = scheduler->retries_left,
                    .time_is_up = scheduler->terms.settings->duration > 0 &&
                                  scheduler->state == UNIT_FINISHING && still_running == 0};
}

static Verdict verdict_so_far(const Turn *turn)
{
    const Scheduler *scheduler = turn->scheduler;
    const UnitTerms *terms = turn->terms;
    if (tally_attempts(terms->tally) == 0 && shard_attempts(terms->settings) > 0)
        return VERDICT_OPEN;
    return decide(terms->settings, terms->tally, scheduler->last_outcome,
                  budget(scheduler, scheduler_busy_workers(scheduler)));
}

static WorkerStatus *use_worker(Scheduler *scheduler, uint32_t worker)
{
    if (scheduler->worker_count <= worker)
        scheduler->worker_count = worker + 1;
    return &scheduler->workers[worker];
}

static void release(const Turn *turn, uint32_t worker)
{
    WorkerStatus *status = &turn->workers[worker];
    if (status->state != WORKER_FREE)
        act(turn, (SchedulerAction){.kind = DO_RELEASE, .worker = worker, .was = status->state});
    *status = (WorkerStatus){0};
}

static void release_all_but(const Turn *turn, uint32_t kept)
{
    for (uint32_t i = 0; i < turn->scheduler->worker_count; i++) {
        if (i != kept)
            release(turn, i);
    }
}

/* `is_gone`: its snapshot, if it has one, has said so already. */
static void lose_process(WorkerStatus *status, bool is_gone)
{
    if (status->origin != ORIGIN_SNAPSHOT)
        status->state = WORKER_FREE;
    else
        status->state = is_gone ? WORKER_IDLE : WORKER_DISCARDING;
}

static void need_restore(Scheduler *scheduler)
{
    if (scheduler->state == UNIT_ATTEMPTING)
        scheduler->state = UNIT_NEEDS_RESTORE;
}

static void discard(const Turn *turn, uint32_t worker)
{
    WorkerStatus *status = &turn->workers[worker];
    if (status->state == WORKER_ENDED && turn->terms->isolation == ISOLATION_NONE)
        status->state = WORKER_READY;
    else if (status->state == WORKER_ENDED)
        lose_process(status, false);
    act(turn, (SchedulerAction){.kind = DO_DISCARD, .worker = worker, .outcome = status->outcome});
    need_restore(turn->scheduler);
}

/* NO_WORKER when a snapshot will soon be idle. */
static uint32_t choose_worker(const Turn *turn, bool is_last)
{
    Scheduler *scheduler = turn->scheduler;
    const bool has_snapshot = scheduler_has_snapshot(scheduler);
    /* The program itself makes the last attempt, so that a clean hunt leaves it its process ID. */
    const bool may_be_program = !turn->terms->is_sandboxed || scheduler->state == UNIT_NEEDS_REPLAY;
    if (may_be_program && has_worker(scheduler, WORKER_READY) && (is_last || !has_snapshot))
        return find_worker(scheduler, WORKER_READY);
    if (has_snapshot)
        return find_worker(scheduler, WORKER_IDLE);
    scheduler->terms.isolation = ISOLATION_EXEC;
    if (has_worker(scheduler, WORKER_FREE))
        return find_worker(scheduler, WORKER_FREE);
    return scheduler->worker_count < CHANNEL_COUNT ? scheduler->worker_count : NO_WORKER;
}

/* The lowest number that no running attempt has. */
static uint32_t free_job(const Scheduler *scheduler)
{
    bool is_used[CHANNEL_COUNT + 2] = {false};
    for (uint32_t i = 0; i < scheduler->worker_count; i++)
        is_used[scheduler->workers[i].job] |= worker_state_is_busy(scheduler->workers[i].state);
    uint32_t job = 1;
    while (is_used[job])
        job++;
    return job;
}

static AttemptKind kind_of_attempt(const Turn *turn, const WorkerStatus *status, bool is_last)
{
    const UnitTerms *terms = turn->terms;
    if (is_last && terms->is_sandboxed && terms->settings->scope != SCOPE_PROCESS)
        return ATTEMPT_COUNTED;
    const bool may_time_out = terms->has_timeout || (terms->limits_retries && is_retrying(turn->scheduler));
    if (is_last)
        return scheduler_is_parallel(turn->scheduler) || may_time_out || terms->has_muted_tests
                   ? ATTEMPT_TENTATIVE
                   : ATTEMPT_FINAL;
    if (!scheduler_is_hunting(turn->scheduler))
        return ATTEMPT_TENTATIVE;
    const bool can_self_start = (status->origin == ORIGIN_SNAPSHOT || terms->isolation == ISOLATION_NONE) &&
                                status->ticket >= terms->first_self_start &&
                                (status->ticket > 0 || !terms->has_muted_tests);
    return can_self_start ? ATTEMPT_SELF_STARTING : ATTEMPT_COUNTED;
}

static WorkerStatus *occupy(const Turn *turn, uint32_t worker)
{
    WorkerStatus *status = use_worker(turn->scheduler, worker);
    if (status->state == WORKER_FREE)
        *status = (WorkerStatus){.state = WORKER_FAST_FORWARDING, .origin = ORIGIN_RESTART};
    else if (status->state == WORKER_IDLE)
        *status = (WorkerStatus){.state = WORKER_RUNNING, .origin = ORIGIN_SNAPSHOT};
    else
        *status = (WorkerStatus){.state = WORKER_RUNNING, .origin = ORIGIN_PROGRAM};
    return status;
}

static void start(const Turn *turn, uint32_t worker, uint64_t ticket, bool is_last, uint32_t snapshots)
{
    Scheduler *scheduler = turn->scheduler;
    const uint32_t job = scheduler_is_parallel(scheduler) ? free_job(scheduler) : 0;
    WorkerStatus *status = occupy(turn, worker);
    status->ticket = ticket;
    status->job = job;
    status->kind = kind_of_attempt(turn, status, is_last);
    if (turn->terms->is_sandboxed || scheduler_mutes_reports(scheduler, worker))
        status->acceptance = ACCEPTANCE_REFUSED;
    if (is_last)
        scheduler->state = UNIT_FINISHING;
    act(turn, (SchedulerAction){.kind = DO_START, .worker = worker, .snapshots = snapshots});
}

static bool is_last_ticket(const Turn *turn, uint64_t ticket)
{
    const UnitTerms *terms = turn->terms;
    const bool time_is_up = terms->deadline != 0 && turn->now >= terms->deadline;
    if (time_is_up)
        terms->tickets->limit = 0;
    return time_is_up || ticket + 1 >= shard_attempts(terms->settings);
}

/* A whole program has no replay, so its last attempt must know every failure that it has to show. */
static bool last_attempt_must_wait(const Turn *turn)
{
    return turn->terms->settings->scope == SCOPE_PROCESS && scheduler_busy_workers(turn->scheduler) > 0;
}

static void start_attempts(const Turn *turn)
{
    Scheduler *scheduler = turn->scheduler;
    Tickets *tickets = turn->terms->tickets;
    while (scheduler->state == UNIT_ATTEMPTING && scheduler_busy_workers(scheduler) < jobs_now(scheduler)) {
        uint64_t ticket = tickets->next;
        const bool is_last = is_last_ticket(turn, ticket);
        const uint32_t worker =
            is_last && last_attempt_must_wait(turn) ? NO_WORKER : choose_worker(turn, is_last);
        if (worker == NO_WORKER)
            return;
        if (atomic_compare_exchange_strong(&tickets->next, &ticket, ticket + 1))
            start(turn, worker, ticket, is_last, 0);
    }
    if (scheduler->state == UNIT_FINISHING && scheduler_busy_workers(scheduler) == 0)
        act(turn,
            (SchedulerAction){.kind = DO_GIVE_UP, .reason = "the count of attempts has been overwritten"});
}

static void start_replay(const Turn *turn)
{
    const uint32_t worker = choose_worker(turn, true);
    if (worker == NO_WORKER)
        return;
    occupy(turn, worker);
    turn->scheduler->state = UNIT_REPLAYING;
    act_on(turn, DO_REPLAY, worker);
}

static void commit(const Turn *turn, uint32_t worker)
{
    release_all_but(turn, worker);
    turn->workers[worker] = (WorkerStatus){.state = WORKER_OUTSIDE};
    turn->scheduler->state = UNIT_CLOSED;
    act_on(turn, DO_COMMIT, worker);
}

static void end_run(const Turn *turn, AttemptEnd end)
{
    Scheduler *scheduler = turn->scheduler;
    release_all_but(turn, end.worker);
    scheduler->state = UNIT_CLOSED;
    act(turn,
        (SchedulerAction){.kind = DO_END_RUN,
                          .worker = end.worker,
                          .was = end.worker != NO_WORKER ? turn->workers[end.worker].state : WORKER_FREE,
                          .ending = end.ending,
                          .wait_status = end.wait_status});
}

static bool can_accept(const Turn *turn, AttemptEnd end)
{
    if (end.worker == NO_WORKER || turn->workers[end.worker].state != WORKER_ENDED ||
        turn->terms->is_sandboxed)
        return false;
    const WorkerStatus *status = &turn->workers[end.worker];
    return end.ending == ENDING_EXITS || status->kind == ATTEMPT_FINAL ||
           status->acceptance == ACCEPTANCE_PROMISED ||
           (status->acceptance != ACCEPTANCE_REFUSED &&
            turn->terms->shows_verdict(turn->terms->context, end.worker));
}

static bool can_replay(const Turn *turn, AttemptEnd end)
{
    const UnitTerms *terms = turn->terms;
    if (end.ending == ENDING_DIED || terms->settings->scope == SCOPE_PROCESS)
        return false;
    if (terms->isolation == ISOLATION_NONE)
        return end.ending != ENDING_TIMED_OUT;
    return terms->can_restart || scheduler_has_snapshot(turn->scheduler) ||
           has_worker(turn->scheduler, WORKER_READY);
}

static void close_unit(const Turn *turn, Verdict verdict)
{
    Scheduler *scheduler = turn->scheduler;
    const AttemptEnd end = scheduler->candidate;
    turn->terms->tickets->limit = 0;
    if (can_accept(turn, end)) {
        act(turn, (SchedulerAction){
                      .kind = DO_ACCEPT, .worker = end.worker, .verdict = verdict, .ending = end.ending});
        commit(turn, end.worker);
        return;
    }
    act(turn, (SchedulerAction){.kind = DO_GIVE_VERDICT,
                                .worker = end.worker != NO_WORKER ? end.worker : scheduler->last_ended,
                                .verdict = verdict});
    if (!can_replay(turn, end)) {
        end_run(turn, end);
        return;
    }
    for (uint32_t i = 0; i < scheduler->worker_count; i++) {
        if (worker_state_is_busy(turn->workers[i].state))
            release(turn, i);
    }
    if (end.worker != NO_WORKER)
        discard(turn, end.worker);
    scheduler->candidate = no_candidate;
    scheduler->state = UNIT_NEEDS_REPLAY;
}

static bool another_is_promised(const Scheduler *scheduler, uint32_t worker)
{
    for (uint32_t i = 0; i < scheduler->worker_count; i++) {
        const WorkerStatus *other = &scheduler->workers[i];
        if (i != worker && other->acceptance == ACCEPTANCE_PROMISED &&
            (worker_state_is_busy(other->state) || i == scheduler->candidate.worker))
            return true;
    }
    return false;
}

static void answer_acceptance(const Turn *turn, uint32_t worker)
{
    const Scheduler *scheduler = turn->scheduler;
    WorkerStatus *status = &turn->workers[worker];
    const uint32_t others = scheduler_busy_workers(scheduler) - 1;
    /* The last attempt of a hunt is accepted only if the others add no failure. */
    if (status->kind < ATTEMPT_COUNTED && others > 0)
        return;
    const AttemptOutcome outcome = turn->terms->outcome_of(turn->terms->context, worker);
    Tally tally = *turn->terms->tally;
    tally_add(&tally, outcome);
    Budget left = budget(scheduler, others);
    left.retries_left = retries_after_this(scheduler);
    const bool is_accepted = decide(turn->terms->settings, &tally, outcome, left) != VERDICT_OPEN &&
                             !another_is_promised(scheduler, worker) &&
                             turn->terms->shows_verdict(turn->terms->context, worker);
    status->acceptance = is_accepted ? ACCEPTANCE_PROMISED : ACCEPTANCE_REFUSED;
    act_on(turn, DO_ANSWER_ACCEPTANCE, worker);
}

static void answer_askers(const Turn *turn)
{
    for (uint32_t i = 0; i < turn->scheduler->worker_count; i++) {
        if (turn->workers[i].state == WORKER_RUNNING && turn->workers[i].acceptance == ACCEPTANCE_ASKED)
            answer_acceptance(turn, i);
    }
}

static uint32_t snapshots_needed(const Turn *turn)
{
    const UnitTerms *terms = turn->terms;
    const uint64_t total = shard_attempts(terms->settings);
    const uint64_t elsewhere = terms->tickets->next + (terms->is_sandboxed ? 0 : 1);
    const uint64_t left = total > elsewhere ? total - elsewhere : 0;
    const uint32_t jobs = scheduler_is_parallel(turn->scheduler) ? terms->jobs : 1;
    if (terms->isolation != ISOLATION_FORK)
        return 0;
    /* After a timeout a copy shows the results, and after a muted failure it resumes the attempt. */
    if (left == 0)
        return terms->has_timeout || terms->has_muted_tests ? 1 : 0;
    return left < jobs ? (uint32_t)left : jobs;
}

/* Returns how many more the program must take. */
static uint32_t reserve_snapshots(const Turn *turn, uint32_t program)
{
    Scheduler *scheduler = turn->scheduler;
    const uint32_t first = scheduler->snapshots_asked;
    for (const uint32_t needed = snapshots_needed(turn); scheduler->snapshots_asked < needed;) {
        const uint32_t worker = snapshot_channel(program, scheduler->snapshots_asked++);
        use_worker(scheduler, worker)->state = WORKER_RESERVED;
        act_on(turn, DO_RESERVE, worker);
    }
    return scheduler->snapshots_asked - first;
}

static void hold(const Turn *turn, uint32_t program, uint32_t snapshots)
{
    turn->workers[program].state = WORKER_OUTSIDE;
    act(turn, (SchedulerAction){.kind = DO_HOLD,
                                .worker = program,
                                .first_snapshot = turn->scheduler->snapshots_asked - snapshots,
                                .snapshots = snapshots});
}

/* Does whatever has become possible. */
static void advance(const Turn *turn)
{
    Scheduler *scheduler = turn->scheduler;
    if (scheduler->state == UNIT_CLOSED || scheduler->state == UNIT_RESTORING ||
        scheduler->state == UNIT_REPLAYING || has_worker(scheduler, WORKER_OUTSIDE))
        return;
    if (scheduler->state != UNIT_NEEDS_REPLAY) {
        const Verdict verdict = verdict_so_far(turn);
        if (verdict != VERDICT_OPEN) {
            close_unit(turn, verdict);
        } else {
            start_attempts(turn);
            answer_askers(turn);
        }
    }
    if (scheduler->state == UNIT_NEEDS_REPLAY) {
        start_replay(turn);
    } else if (scheduler->state == UNIT_NEEDS_RESTORE && !has_worker(scheduler, WORKER_DISCARDING)) {
        scheduler->state = UNIT_RESTORING;
        act_on(turn, DO_RESTORE, NO_WORKER);
    }
}

/* The program at `worker` stands where attempts start. */
static void begin_attempts(const Turn *turn, uint32_t worker)
{
    Scheduler *scheduler = turn->scheduler;
    const UnitTerms *terms = turn->terms;
    scheduler->state = UNIT_ATTEMPTING;
    scheduler->snapshots_asked = 0;
    turn->workers[worker] = (WorkerStatus){.state = WORKER_OUTSIDE};
    const uint32_t snapshots = reserve_snapshots(turn, worker);
    const bool others_begin = scheduler_is_hunting(scheduler) && !terms->awaits_setups && snapshots > 0;
    if (others_begin || terms->is_sandboxed || shard_attempts(terms->settings) == 0) {
        hold(turn, worker, snapshots);
        return;
    }
    if (terms->restarts_at_once) {
        release(turn, worker);
        return;
    }
    const uint64_t ticket = turn->terms->tickets->next++;
    start(turn, worker, ticket, is_last_ticket(turn, ticket), snapshots);
}

static void begin_unit(const Turn *turn, const SchedulerEvent *event)
{
    Scheduler *scheduler = turn->scheduler;
    const uint64_t attempts = shard_attempts(event->terms->settings);
    scheduler->terms = *event->terms;
    scheduler->last_outcome = OUTCOME_PASSED;
    scheduler->last_bad_status = 0;
    scheduler->last_ended = NO_WORKER;
    scheduler->candidate = no_candidate;
    turn->terms->tickets->next = 0;
    turn->terms->tickets->limit = attempts > 0 ? attempts - 1 : 0;
    begin_attempts(turn, event->worker);
}

/* The attempt that got this far starts again from here, under the same number. */
static void keep_setups(const Turn *turn, const SchedulerEvent *event)
{
    turn->scheduler->terms = *event->terms;
    turn->terms->tickets->next--;
    release_all_but(turn, event->worker);
    begin_attempts(turn, event->worker);
}

static void fail_for_lack_of_restore(const Turn *turn)
{
    if (turn->terms->tally->failures > 0)
        close_unit(turn, VERDICT_FAILED);
    else
        act(turn, (SchedulerAction){.kind = DO_GIVE_UP, .reason = "the other attempts cannot be made"});
}

static void replace_snapshot(const Turn *turn, uint32_t worker)
{
    Scheduler *scheduler = turn->scheduler;
    const WorkerStatus spoiled = turn->workers[worker];
    turn->workers[worker].state = spoiled.origin == ORIGIN_SNAPSHOT ? WORKER_IDLE : WORKER_READY;
    if (!turn->terms->can_restart) {
        fail_for_lack_of_restore(turn);
        return;
    }
    /* The others hold the same state. A program that waits is as good as new only while nothing has run. */
    const bool is_first =
        spoiled.ticket == 0 && spoiled.origin == ORIGIN_SNAPSHOT && !turn->terms->is_sandboxed;
    const uint32_t program =
        is_first && scheduler->state != UNIT_REPLAYING ? find_worker(scheduler, WORKER_READY) : NO_WORKER;
    for (uint32_t i = 0; i < scheduler->worker_count; i++) {
        if (i != program && (turn->workers[i].state == WORKER_IDLE || turn->workers[i].state == WORKER_READY))
            release(turn, i);
    }
    scheduler->terms.isolation = ISOLATION_EXEC;
    if (scheduler->state == UNIT_REPLAYING)
        scheduler->state = UNIT_NEEDS_REPLAY;
    else
        start(turn, program != NO_WORKER ? program : worker, spoiled.ticket,
              scheduler->state == UNIT_FINISHING && spoiled.kind < ATTEMPT_COUNTED, 0);
}

static AttemptEnd note_end(const Turn *turn, const SchedulerEvent *event)
{
    WorkerStatus *status = &turn->workers[event->worker];
    status->outcome = event->outcome;
    if (event->ending == ENDING_WAITS || event->ending == ENDING_EXITS)
        status->state = WORKER_ENDED;
    else
        lose_process(status, event->ending == ENDING_DIED);
    /* A program that ends before it has taken its snapshots never will. */
    for (uint32_t i = 0; i < turn->scheduler->worker_count; i++) {
        if (turn->workers[i].state == WORKER_RESERVED)
            release(turn, i);
    }
    return (AttemptEnd){event->worker, event->ending, event->wait_status};
}

static bool is_candidate(const Turn *turn, const SchedulerEvent *event, Verdict verdict)
{
    const UnitTerms *terms = turn->terms;
    if (!scheduler_is_hunting(turn->scheduler))
        return verdict != VERDICT_OPEN;
    /* A whole program can turn out to have one attempt only. */
    const bool is_last =
        turn->workers[event->worker].kind < ATTEMPT_COUNTED || terms->settings->attempts == 1;
    return is_last || terms->tally->failed_for_good ||
           (event->outcome >= OUTCOME_FAILED && terms->settings->until_failure);
}

static void end_attempt(const Turn *turn, const SchedulerEvent *event)
{
    Scheduler *scheduler = turn->scheduler;
    const AttemptEnd end = note_end(turn, event);
    const bool has_failed = event->outcome >= OUTCOME_FAILED;
    scheduler->retries_left = retries_after_this(scheduler);
    scheduler->last_outcome = event->outcome;
    scheduler->last_ended = event->worker;
    if (has_failed && end.ending != ENDING_WAITS && end.wait_status != W_EXITCODE(STATUS_SKIPPED, 0))
        scheduler->last_bad_status = end.wait_status;

    const Verdict verdict = verdict_so_far(turn);
    if (is_candidate(turn, event, verdict)) {
        if (scheduler->candidate.worker != NO_WORKER)
            discard(turn, scheduler->candidate.worker);
        scheduler->candidate = end;
        if (has_failed)
            act_on(turn, DO_SHOW_FAILED_OUTPUT, end.worker);
    } else {
        discard(turn, end.worker);
    }
    if (has_failed)
        act(turn, (SchedulerAction){.kind = DO_EXPLAIN_FAILURE, .worker = end.worker, .verdict = verdict});
}

/* No other attempt is running, so its ticket can be handed out again. */
static void suspend_attempt(const Turn *turn, const SchedulerEvent *event)
{
    note_end(turn, event);
    turn->terms->tickets->next = turn->workers[event->worker].ticket;
    turn->scheduler->state = UNIT_ATTEMPTING;
    discard(turn, event->worker);
}

static void end_replay(const Turn *turn, const SchedulerEvent *event)
{
    const AttemptEnd end = note_end(turn, event);
    if (end.ending == ENDING_WAITS)
        commit(turn, end.worker);
    else
        end_run(turn, end);
}

static void pass_through(const Turn *turn, const SchedulerEvent *event)
{
    const bool has_passed =
        event->wait_status == 0 && (event->outcome == OUTCOME_PASSED || turn->terms->tally->passes > 0);
    turn->scheduler->candidate = note_end(turn, event);
    close_unit(turn, has_passed ? VERDICT_PASSED : VERDICT_SKIPPED);
}

static void ask_acceptance(const Turn *turn, uint32_t worker)
{
    if (turn->workers[worker].acceptance == ACCEPTANCE_REFUSED)
        act_on(turn, DO_ANSWER_ACCEPTANCE, worker);
    else
        turn->workers[worker].acceptance = ACCEPTANCE_ASKED;
}

static void change_jobs(const Turn *turn, uint32_t jobs)
{
    Scheduler *scheduler = turn->scheduler;
    const uint32_t program = find_worker(scheduler, WORKER_READY);
    scheduler->terms.jobs = jobs;
    if (scheduler->state != UNIT_ATTEMPTING || program == NO_WORKER || !scheduler_has_snapshot(scheduler))
        return;
    const uint32_t snapshots = reserve_snapshots(turn, program);
    if (snapshots > 0)
        hold(turn, program, snapshots);
}

static void apply(const Turn *turn, const SchedulerEvent *event)
{
    Scheduler *scheduler = turn->scheduler;
    WorkerStatus *status = &turn->workers[event->worker];
    switch (event->kind) {
    case ON_UNIT_BEGUN:
        begin_unit(turn, event);
        break;
    case ON_SETUPS_KEPT:
        keep_setups(turn, event);
        break;
    case ON_SNAPSHOT_TAKEN:
        *status = (WorkerStatus){.state = WORKER_IDLE, .origin = ORIGIN_SNAPSHOT};
        break;
    case ON_SNAPSHOT_LOST:
        if (status->state == WORKER_RUNNING || status->state == WORKER_ENDED)
            status->origin = ORIGIN_PROGRAM;
        else
            *status = (WorkerStatus){0};
        break;
    case ON_SNAPSHOT_IDLE:
        if (status->state == WORKER_RUNNING)
            need_restore(scheduler);
        status->state = WORKER_IDLE;
        break;
    case ON_SNAPSHOT_SPOILED:
        replace_snapshot(turn, event->worker);
        break;
    case ON_PROGRAM_READY:
        status->state = WORKER_READY;
        break;
    case ON_FAST_FORWARDED:
        status->state = WORKER_RUNNING;
        break;
    case ON_ACCEPTANCE_ASKED:
        ask_acceptance(turn, event->worker);
        break;
    case ON_ATTEMPT_ENDED:
        (scheduler->state == UNIT_REPLAYING ? end_replay : end_attempt)(turn, event);
        break;
    case ON_PASSED_THROUGH:
        pass_through(turn, event);
        break;
    case ON_ATTEMPT_SUSPENDED:
        suspend_attempt(turn, event);
        break;
    case ON_RESTORED:
        scheduler->state = UNIT_ATTEMPTING;
        break;
    case ON_RESTORE_FAILED:
        fail_for_lack_of_restore(turn);
        break;
    case ON_JOBS_CHANGED:
        change_jobs(turn, event->jobs);
        break;
    }
}

void scheduler_init(Scheduler *scheduler, uint64_t max_retries)
{
    scheduler->retries_left = max_retries;
    scheduler->candidate = no_candidate;
    use_worker(scheduler, 0)->state = WORKER_OUTSIDE;
}

void scheduler_handle(Scheduler *scheduler, const SchedulerEvent *event, SchedulerActions *actions)
{
    const Turn turn = {scheduler, &scheduler->terms, scheduler->workers, actions, event->now};
    actions->count = 0;
    apply(&turn, event);
    if (actions->count == 0 || actions->items[actions->count - 1].kind != DO_GIVE_UP)
        advance(&turn);
}
