#include "preload/supervisor/workers.h"

#include "preload/ipc/session.h"
#include "preload/linux/process.h"
#include "preload/rollback/files/files.h"
#include "preload/supervisor/process/process_handle.h"

#include <linux/oom.h>
#include <signal.h>
#include <unistd.h>

/* Too short for a test to fill the memory, and long enough for most to end. */
#define TIME_WITH_OWN_OOM_SCORE (5 * MILLISECOND)

/* Keeps only the memory and the descriptors that the worker has had. */
static void renew(Supervisor *supervisor, Worker *worker, uint32_t index)
{
    *worker = (Worker){.index = index,
                       .status = &supervisor->scheduler->workers[index],
                       .channel = &session.shared->channels[index],
                       .record = {.results = &supervisor->results,
                                  .capture = &worker->capture,
                                  .stacks = &worker->stacks,
                                  .entries = worker->record.entries},
                       .capture = worker->capture,
                       .stacks = worker->stacks,
                       .announced = worker->announced,
                       .varied = worker->varied,
                       .owner = worker->owner};
    worker->announced.count = 0;
    worker->capture.destinations = &supervisor->destinations;
    worker->stacks.channel = index;
}

Supervisor *supervisor_create(pid_t program)
{
    Supervisor *supervisor = arena_alloc(&session.arena, 1, sizeof *supervisor);
    supervisor->destinations = OWN_DESTINATIONS;
    supervisor->scheduler = pages_map(sizeof *supervisor->scheduler);
    supervisor->actions = pages_map(sizeof *supervisor->actions);
    supervisor->packet = pages_map(PACKET_SIZE);
    supervisor->workers = pages_map(CHANNEL_COUNT * sizeof *supervisor->workers);
    supervisor->worker_count = 1;
    scheduler_init(supervisor->scheduler, session.settings.max_retries);
    renew(supervisor, supervisor->workers, 0);
    supervisor->workers->process = program;
    supervisor->workers->started_for = session.settings.shard;
    return supervisor;
}

Worker *worker_prepare(Supervisor *supervisor, uint32_t index)
{
    for (; supervisor->worker_count <= index; supervisor->worker_count++)
        renew(supervisor, &supervisor->workers[supervisor->worker_count], supervisor->worker_count);
    Worker *worker = &supervisor->workers[index];
    renew(supervisor, worker, index);
    channel_reset(worker->channel);
    return worker;
}

bool worker_is_taken(const Worker *worker)
{
    return worker->process != 0 || worker->snapshot != 0;
}

WorkerState worker_state(const Worker *worker)
{
    return worker->status->state;
}

bool worker_is_busy(const Worker *worker)
{
    return worker_state_is_busy(worker_state(worker));
}

bool worker_is_fast_forwarding(const Worker *worker)
{
    return worker_state(worker) == WORKER_FAST_FORWARDING;
}

static void raise_oom_score(Worker *worker)
{
    ProcessInfo info;
    worker->own_oom_score = OOM_SCORE_ADJ_MAX;
    const bool is_raised = process_read(worker->snapshot, &info) && info.parent == getpid() &&
                           process_swap_oom_score(worker->snapshot, &worker->own_oom_score);
    worker->oom_score = is_raised ? OOM_SCORE_RAISED : OOM_SCORE_FIXED;
}

bool workers_raise_oom_scores(const Supervisor *supervisor)
{
    const UnitRecord *unit = supervisor->run.unit;
    if (unit != NULL && clock_now() - unit->started < TIME_WITH_OWN_OOM_SCORE)
        return true;
    bool is_pending = false;
    FOR_EACH_WORKER (worker, supervisor) {
        const WorkerState state = worker_state(worker);
        /* One that starts its attempts itself would pass the score on to them. */
        const bool makes_one_attempt =
            state == WORKER_RUNNING && worker->assignment.kind != ATTEMPT_SELF_STARTING;
        is_pending |= state == WORKER_RESERVED;
        if (worker->snapshot == 0 || worker->oom_score != OOM_SCORE_OWN)
            continue;
        if (state == WORKER_IDLE || (makes_one_attempt && worker->process != 0))
            raise_oom_score(worker);
        else
            is_pending |= makes_one_attempt;
    }
    return is_pending;
}

void worker_answer(Worker *worker, const Assignment *assignment, const Message *answer)
{
    static const Assignment go_on = {.action = ACTION_GO_ON};
    static const Message nothing = {.kind = MESSAGE_GO_ON};
    if (worker->oom_score == OOM_SCORE_RAISED && worker->snapshot != 0 && worker->process == 0) {
        process_swap_oom_score(worker->snapshot, &worker->own_oom_score);
        worker->oom_score = OOM_SCORE_OWN;
    }
    if (worker->awaits_answer)
        channel_answer(worker->channel, worker->request, assignment != NULL ? assignment : &go_on,
                       answer != NULL ? answer : &nothing);
    worker->awaits_answer = false;
}

/* The processes that began at a worker since some moment, including orphans that we or a snapshot adopted. */
typedef struct ProcessTree {
    const Supervisor *supervisor;
    const Worker *worker;
    Birth since;
    pid_t adopter;
} ProcessTree;

static bool is_in_tree(const ProcessInfo *process, const void *context)
{
    const ProcessTree *tree = context;
    const Supervisor *supervisor = tree->supervisor;
    if (process->parent == 0 || birth_is_before(process->birth, tree->since) ||
        (process->parent != tree->worker->process && process->parent != tree->adopter))
        return false;
    FOR_EACH_WORKER (worker, supervisor) {
        if (process->id == worker->process || process->id == worker->snapshot)
            return false;
    }
    return true;
}

static ProcessTree tree_of(const Supervisor *supervisor, const Worker *worker)
{
    ProcessTree tree = {.supervisor = supervisor, .worker = worker, .adopter = worker->snapshot};
    if (worker->snapshot != 0)
        return tree;
    /* What is older than the snapshots belongs to the memory that they hold, and must live. */
    bool other_programs_run = false;
    FOR_EACH_WORKER (other, supervisor) {
        ProcessInfo info;
        if (other->snapshot != 0 && process_read(other->snapshot, &info) &&
            (tree.since.id == 0 || birth_is_before(info.birth, tree.since)))
            tree.since = info.birth;
        other_programs_run |= other != worker && other->process != 0 && other->snapshot == 0;
    }
    tree.adopter = other_programs_run ? 0 : getpid();
    return tree;
}

static void end_leftovers(Supervisor *supervisor, const Worker *worker)
{
    const ProcessTree tree = tree_of(supervisor, worker);
    processes_end(&(Victims){0, is_in_tree, &tree}, 0, 0);
}

void worker_signal(const Worker *worker, int signal)
{
    if (!process_signal(worker->process, signal))
        process_signal_through(worker->snapshot, worker->process, signal);
}

void worker_end_attempt(Supervisor *supervisor, Worker *worker, int signal)
{
    /* Any other signal waits for the end of a change by itself. */
    const bool has_paused = signal == 0 && files_pause_changes();
    if (worker->snapshot != 0 && signal == 0) {
        /* The snapshot adopts its children, and says whether there are any; that spares a walk of /proc. */
        worker_signal(worker, SIGKILL);
        if (worker->has_leftovers)
            end_leftovers(supervisor, worker);
        worker->has_leftovers = false;
    } else {
        const ProcessTree tree = tree_of(supervisor, worker);
        processes_end(&(Victims){worker->process, is_in_tree, &tree}, signal, signal != 0 ? GRACE : 0);
        process_signal_through(worker->snapshot, worker->process, SIGKILL);
    }
    if (has_paused)
        files_resume_changes();
    if (worker->process != 0 || worker->snapshot == 0)
        worker->awaits_answer = false;
    worker->process = 0;
}

void worker_end_step(Supervisor *supervisor, const Worker *worker)
{
    ProcessTree tree = tree_of(supervisor, worker);
    tree.since = youngest_child_birth(worker->process);
    if (tree.since.id != 0)
        processes_end(&(Victims){0, is_in_tree, &tree}, SIGTERM, GRACE);
}

void workers_await_snapshot(Supervisor *supervisor)
{
    if (supervisor->ending_snapshot != 0)
        process_wait(supervisor->ending_snapshot, 0);
    supervisor->ending_snapshot = 0;
}

/*
 * The kernel takes as long to free a snapshot as to make it, and the program can go on meanwhile. But one
 * that has written or mounted something may be about to run, seal or unmount what the snapshot still holds.
 * Under an emulator a snapshot holds descriptors too.
 */
static void end_idle_snapshot(Supervisor *supervisor, pid_t snapshot)
{
    workers_await_snapshot(supervisor);
    if (files_are_untouched() && !process_is_emulated() && process_signal(snapshot, SIGKILL))
        supervisor->ending_snapshot = snapshot;
    else
        process_kill(snapshot);
}

void worker_release(Supervisor *supervisor, Worker *worker, WorkerState state)
{
    const bool may_have_children = state != WORKER_IDLE || worker->process != 0;
    if (worker->snapshot != 0 && may_have_children) {
        /* Stopped, it starts no new attempt, and still adopts the orphans that must be found. */
        process_signal(worker->snapshot, SIGSTOP);
        worker->process = 0;
        end_leftovers(supervisor, worker);
    } else if (worker_state_is_busy(state)) {
        worker_end_attempt(supervisor, worker, 0);
    } else if (worker->process != 0) {
        process_kill(worker->process);
    }
    if (worker->snapshot != 0 && may_have_children)
        process_kill(worker->snapshot);
    else if (worker->snapshot != 0)
        end_idle_snapshot(supervisor, worker->snapshot);
    worker->process = worker->snapshot = 0;
    worker->awaits_answer = worker->record.is_open = false;
}

void worker_adopt(Worker *worker)
{
    if (worker->snapshot == 0)
        return;
    if (process_adopts_orphans())
        process_kill(worker->snapshot);
    else
        process_signal(worker->snapshot, SIGRTMAX);
    worker->snapshot = 0;
}
