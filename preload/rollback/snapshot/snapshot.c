#include "preload/rollback/snapshot/snapshot.h"

#include "preload/ipc/client.h"
#include "preload/ipc/session.h"
#include "preload/linux/process.h"
#include "preload/rollback/files/participant.h"
#include "preload/rollback/snapshot/attributes.h"
#include "preload/rollback/snapshot/children.h"
#include "preload/rollback/snapshot/cpu_clocks.h"
#include "preload/rollback/snapshot/descriptors.h"
#include "preload/rollback/snapshot/held_locks.h"
#include "preload/rollback/snapshot/identity.h"
#include "preload/rollback/snapshot/memory.h"
#include "preload/rollback/snapshot/page_tables.h"
#include "preload/rollback/snapshot/redirect.h"
#include "preload/rollback/snapshot/standby.h"
#include "preload/rollback/snapshot/system_v.h"

#include <errno.h>
#include <sched.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

enum { MANY_ATTEMPTS = 50 };

/*
 * Memory comes first and attributes late, since the size of the address space is compared between them. They
 * also find a seccomp filter, which may not allow the calls of what follows.
 */
static const RollbackMethod *const methods[] = {&file_snapshot_rollback, &memory_rollback,
                                                &child_rollback,         &descriptor_rollback,
                                                &cpu_clock_rollback,     &held_lock_rollback,
                                                &attribute_rollback,     &identity_rollback,
                                                &system_v_rollback,      NULL};
/* The program that has waited for the last attempt of a hunt has lost nothing but what it shares. */
static const RollbackMethod *const methods_in_program[] = {&file_snapshot_rollback, &descriptor_rollback,
                                                           &system_v_rollback, NULL};

static struct {
    Savepoint point;
    unsigned long table_flag;
    sigset_t mask;
    struct sigaction child_action;
    Text why_not;
    bool is_copy;
} moment;

bool assignment_take_ticket(Assignment *assignment)
{
    uint64_t ticket = 0;
    if (assignment->kind != ATTEMPT_SELF_STARTING || !tickets_take(&session.shared->tickets, &ticket))
        return false;
    assignment->attempt = assignment->shard + ticket * assignment->shard_count;
    return true;
}

static bool restore(const RollbackMethod *const *list, const Assignment *assignment)
{
    text_truncate(&moment.why_not, 0);
    return rollback_restore(list, &moment.point, &moment.why_not) || assignment->ignores_obstacles;
}

static Message spoiled(void)
{
    return (Message){.kind = MESSAGE_SPOILED, .text = text_string(&moment.why_not)};
}

/* Reaps whatever else ends meanwhile: the snapshot adopts what its attempts leave behind. */
static int wait_for(pid_t attempt)
{
    sigset_t awaited;
    sigemptyset(&awaited);
    sigaddset(&awaited, SIGCHLD);
    sigaddset(&awaited, SIGNAL_FOR_ATTEMPT);
    for (;;) {
        siginfo_t sent;
        /* Only its parent can signal a process by number without the risk of naming another. */
        if (sigwaitinfo(&awaited, &sent) == SIGNAL_FOR_ATTEMPT && sent.si_pid == session.supervisor &&
            sent.si_value.sival_int / NSIG == attempt)
            kill(attempt, sent.si_value.sival_int % NSIG);
        int status = 0;
        pid_t ended = 0;
        do
            ended = waitpid(-1, &status, WNOHANG);
        while (ended > 0 && ended != attempt);
        if (ended != 0)
            return status;
    }
}

static bool has_children(void)
{
    pid_t ended = 0;
    do
        ended = waitpid(-1, NULL, WNOHANG);
    while (ended > 0);
    return ended == 0;
}

void snapshot_copy_adopt_orphans(bool adopts)
{
    prctl(PR_SET_CHILD_SUBREAPER, adopts, 0, 0, 0);
}

bool snapshot_copy_take_next(Assignment *assignment)
{
    /* What an attempt has left running passes to the snapshot when this process ends, and is ended then. */
    return !has_children() && descriptors_restore_in_copy() && assignment_take_ticket(assignment);
}

bool snapshot_is_parent(void)
{
    return moment.is_copy;
}

void snapshot_forget(void)
{
    moment.is_copy = false;
}

/* Where the supervisor cannot adopt an accepted attempt, it asks the snapshot to stay and pass on its end. */
static void relay_if_asked(pid_t attempt, int status)
{
    sigset_t pending;
    siginfo_t sent;
    sigemptyset(&pending);
    sigaddset(&pending, SIGRTMAX);
    if (sigtimedwait(&pending, &sent, &(struct timespec){0}) != SIGRTMAX || sent.si_pid != session.supervisor)
        return;
    session.shared->relayed_status = status;
    session.shared->relayed_process = attempt;
    shared_ring_doorbell(session.shared);
    _exit(0);
}

/* True in the copy. False in the snapshot, once it needs a new assignment. */
static bool make_attempts(Assignment *assignment, Message *report)
{
    Channel *channel = client_channel();
    clock_sleep(assignment->delay);
    assignment->delay = 0;
    if (!restore(methods, assignment)) {
        *report = spoiled();
        return false;
    }
    /* A whole program may show only after its snapshot that stdout has a machine format. */
    redirect_save(assignment->may_capture);
    redirect_apply(assignment->sinks);
    do {
        channel->left_clean = false;
        const pid_t attempt = process_copy(moment.table_flag);
        if (attempt == 0)
            return true;
        if (attempt < 0) {
            *report = (Message){MESSAGE_COPY_FAILED, .error = errno};
            return false;
        }
        const int status = wait_for(attempt);
        relay_if_asked(attempt, status);
        *report = (Message){MESSAGE_COPY_ENDED, .copy = {.attempt = assignment->attempt,
                                                         .wait_status = status,
                                                         .has_left_clean = status == 0 && channel->left_clean,
                                                         .has_left_processes = has_children()}};
    } while (report->copy.has_left_clean && !report->copy.has_left_processes &&
             restore(methods, assignment) && assignment_take_ticket(assignment));
    return false;
}

/* Returns only in a copy. */
static Assignment keep_snapshot(uint32_t channel)
{
    client_open(channel);
    Assignment assignment = client_await_first_assignment();
    prctl(PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0);
    sigaction(SIGCHLD, &(struct sigaction){.sa_handler = SIG_DFL}, &moment.child_action);
    if (assignment.kind == ATTEMPT_SELF_STARTING && session.shared->tickets.limit >= MANY_ATTEMPTS &&
        !process_is_under_valgrind())
        page_tables_pass_on_code();
    Message report;
    while (!make_attempts(&assignment, &report))
        assignment = client_ask(report, NULL);

    client_open(channel);
    moment.is_copy = true;
    rollback_resume(methods);
    if (moment.child_action.sa_handler != SIG_DFL || (moment.child_action.sa_flags & SA_NOCLDWAIT) != 0)
        sigaction(SIGCHLD, &moment.child_action, NULL);
    sigprocmask(SIG_SETMASK, &moment.mask, NULL);
    return assignment;
}

/* qemu-user has no CLONE_PARENT, so there the snapshot is orphaned instead. */
static pid_t copy_as_orphan(Channel *channel)
{
    moment.table_flag = 0;
    descriptors_set_shared(false);
    SignalBlock block;
    signal_block_begin(&block);
    const pid_t parent = process_copy(0);
    pid_t orphan = parent;
    if (parent == 0) {
        orphan = process_copy(0);
        if (orphan != 0) {
            channel->snapshot = orphan;
            _exit(0);
        }
    } else if (parent > 0) {
        process_wait(parent, 0);
        orphan = channel->snapshot > 0 ? channel->snapshot : -1;
    }
    signal_block_end(&block);
    return orphan;
}

/* False, with a reason, if a copy could not stand in for this process. */
static bool save(const Assignment *assignment, bool keeps_setups)
{
    Text *why_not = &moment.why_not;
    int death_signal = 0;
    text_truncate(why_not, 0);
    descriptors_forget();
    moment.point = (Savepoint){.is_parallel = assignment->parallel, .keeps_setups = keeps_setups};
    if (!rollback_save(methods, &moment.point, why_not))
        return false;
    if (prctl(PR_GET_PDEATHSIG, &death_signal, 0, 0, 0) == 0 && death_signal != 0)
        return rollback_refuse(why_not, "the program has asked for a signal when its parent ends");
    /* valgrind ends a program that shares its descriptor table without sharing its memory. */
    const bool shares =
        descriptors_sharing() != SHARING_NEEDLESS && !assignment->parallel && !process_is_emulated();
    if (descriptors_sharing() == SHARING_NEEDED && !shares && !keeps_setups)
        return rollback_refuse(why_not, "a snapshot would keep a pipe, a socket or a lock open");
    descriptors_set_shared(shares);
    moment.table_flag = shares ? CLONE_FILES : 0;
    return true;
}

/* True in a copy, whose assignment replaces the one given. All signals must be blocked. */
static bool take(Assignment *assignment, bool is_saved)
{
    for (uint32_t i = 0; i < assignment->snapshots; i++) {
        const uint32_t channel = snapshot_channel(client_channel_index(), assignment->first_snapshot + i);
        pid_t snapshot = is_saved ? process_copy(CLONE_PARENT | moment.table_flag) : -1;
        if (is_saved && snapshot < 0 && errno == EINVAL)
            snapshot = copy_as_orphan(&session.shared->channels[channel]);
        if (snapshot == 0) {
            *assignment = keep_snapshot(channel);
            return true;
        }
        if (is_saved && snapshot < 0 && moment.why_not.length == 0)
            rollback_refuse(&moment.why_not, "no snapshot can be taken (fork: %s)", strerrordesc_np(errno));
        client_post((Message){.kind = MESSAGE_SNAPSHOT,
                              .snapshot = {.channel = channel,
                                           .process = snapshot > 0 ? snapshot : 0,
                                           .has_lost_input = descriptors_hold_lost_input(),
                                           .obstacle = snapshot > 0 ? NULL : text_string(&moment.why_not)}});
    }
    return false;
}

/* The same, but the program then waits for the last attempt, and takes more snapshots if it is asked to. */
static bool take_and_wait(Assignment *assignment, bool is_saved)
{
    standby_begin(&moment.mask);
    while (assignment->action == ACTION_WAIT) {
        if (take(assignment, is_saved))
            return true;
        *assignment = standby_ask((Message){.kind = MESSAGE_READY});
    }
    while (is_saved && !restore(methods_in_program, assignment))
        *assignment = standby_ask(spoiled());
    standby_end();
    return false;
}

Assignment snapshots_take(Assignment assignment, bool keeps_setups)
{
    const bool is_saved = save(&assignment, keeps_setups);
    if (is_saved)
        page_tables_shrink(attributes_saved_resident_size());
    signal_block_all(&moment.mask);
    if (assignment.action == ACTION_WAIT ? take_and_wait(&assignment, is_saved) : take(&assignment, is_saved))
        return assignment;
    sigprocmask(SIG_SETMASK, &moment.mask, NULL);
    redirect_apply(assignment.sinks);
    return assignment;
}

static const RollbackMethod *const methods_for_split[] = {&child_rollback, &cpu_clock_rollback,
                                                          &held_lock_rollback, &attribute_rollback, NULL};

bool snapshot_prepare_split(Text *why_not)
{
    const Savepoint point = {0};
    if (getpid() == 1)
        return rollback_refuse(why_not, "the program is the first process of a PID namespace");
    return rollback_save(methods_for_split, &point, why_not) && descriptors_can_move_to_copy(why_not) &&
           rollback_restore(methods_for_split, &point, why_not);
}

void snapshot_finish_split(void)
{
    rollback_resume(methods_for_split);
}
