#include "preload/rollback/snapshot.h"

#include "preload/ipc/client.h"
#include "preload/ipc/session.h"
#include "preload/rollback/page_tables.h"
#include "preload/rollback/redirect.h"
#include "preload/support/process.h"

#include <errno.h>
#include <sched.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <unistd.h>

enum { MANY_ATTEMPTS = 50 };

Descriptors inherited_descriptors;

/* The state of the process that a copy does not inherit. */
static struct {
    Descriptors descriptors;
    unsigned long table_flag;
    struct itimerval alarm;
    sigset_t mask;
    struct sigaction child_action;
    bool has_children;
} moment;

bool assignment_take_ticket(Assignment *assignment)
{
    uint64_t ticket = 0;
    if (assignment->kind != ATTEMPT_SELF_STARTING || !tickets_take(&session.shared->tickets, &ticket))
        return false;
    assignment->attempt = assignment->shard + ticket * assignment->shard_count;
    return true;
}

/* valgrind ends a program that shares its descriptor table without sharing its memory. */
static bool runs_under_valgrind(void)
{
    const char *preloads = getenv("LD_PRELOAD");
    return preloads != NULL && strstr(preloads, "vgpreload") != NULL;
}

static bool restore_table(void)
{
    return moment.table_flag == 0 || descriptors_restore_table(&moment.descriptors, redirect_controls);
}

static void resume(const Assignment *assignment)
{
    descriptors_rewind(&moment.descriptors, assignment->parallel);
    if (timerisset(&moment.alarm.it_value))
        setitimer(ITIMER_REAL, &moment.alarm, NULL);
}

/* Reaps whatever else ends meanwhile: the snapshot adopts what its attempts leave behind. */
static int wait_for(pid_t attempt)
{
    int status = 0;
    pid_t ended = 0;
    do
        ended = waitpid(-1, &status, 0);
    while (ended != attempt && (ended > 0 || errno == EINTR));
    return status;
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

bool snapshot_copy_go_round(Assignment *assignment)
{
    /* What an attempt has left running passes to the snapshot when this process ends, and is ended then. */
    if (has_children() || !assignment_take_ticket(assignment))
        return false;
    moment.descriptors.has_private_file = false;
    descriptors_rewind(&moment.descriptors, false);
    return true;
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
    *report = (Message){.kind = MESSAGE_SPOILED};
    clock_sleep(assignment->delay);
    assignment->delay = 0;
    if (!restore_table())
        return false;
    /* A whole program may show only after its snapshot that stdout has a machine format. */
    if (assignment->may_capture)
        redirect_save();
    redirect_apply(assignment->sinks);
    do {
        channel->left_clean = false;
        const pid_t attempt = process_copy(moment.table_flag);
        if (attempt == 0)
            return true;
        *report = (Message){.kind = MESSAGE_PROCESS_ENDED, .line = errno, .flags = FLAG_COPY_FAILED};
        if (attempt < 0)
            return false;
        const int status = wait_for(attempt);
        relay_if_asked(attempt, status);
        report->line = status;
        report->number = assignment->attempt;
        report->flags =
            (has_children() ? FLAG_LEFT_PROCESSES : 0) | (status == 0 && channel->left_clean ? FLAG_YES : 0);
    } while (report->flags == FLAG_YES && restore_table() && assignment_take_ticket(assignment));
    return false;
}

/* Returns only in a copy. */
static Assignment keep_snapshot(uint32_t channel)
{
    client_open(channel);
    Assignment assignment = client_await_first_assignment();
    if (moment.has_children)
        session.follow_waits();
    prctl(PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0);
    sigaction(SIGCHLD, &(struct sigaction){.sa_handler = SIG_DFL}, &moment.child_action);
    if (assignment.kind == ATTEMPT_SELF_STARTING && session.shared->tickets.limit >= MANY_ATTEMPTS &&
        !runs_under_valgrind())
        page_tables_pass_on_code();
    Message report;
    while (!make_attempts(&assignment, &report))
        assignment = client_ask(report, NULL);

    client_open(channel);
    resume(&assignment);
    if (moment.child_action.sa_handler != SIG_DFL || (moment.child_action.sa_flags & SA_NOCLDWAIT) != 0)
        sigaction(SIGCHLD, &moment.child_action, NULL);
    sigprocmask(SIG_SETMASK, &moment.mask, NULL);
    return assignment;
}

/* qemu-user has no CLONE_PARENT, so there the snapshot is orphaned instead. */
static pid_t copy_as_orphan(Channel *channel)
{
    moment.table_flag = 0;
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

static Assignment wait_for_last_attempt(void)
{
    setitimer(ITIMER_REAL, &(struct itimerval){{0, 0}, {0, 0}}, NULL);
    Assignment assignment = client_ask((Message){.kind = MESSAGE_READY}, NULL);
    while (!restore_table())
        assignment = client_ask((Message){.kind = MESSAGE_SPOILED}, NULL);
    resume(&assignment);
    return assignment;
}

Assignment snapshots_take(Assignment assignment, bool (*is_private_file)(int descriptor))
{
    descriptors_record(&moment.descriptors, &inherited_descriptors, is_private_file);
    const bool shares = moment.descriptors.needs_sharing && !assignment.parallel && !runs_under_valgrind();
    moment.table_flag = shares ? CLONE_FILES : 0;
    getitimer(ITIMER_REAL, &moment.alarm);
    moment.has_children = waitid(P_ALL, 0, &(siginfo_t){0}, WEXITED | WNOHANG | WNOWAIT) == 0;
    sigset_t all;
    sigfillset(&all);
    sigprocmask(SIG_SETMASK, &all, &moment.mask);

    for (uint32_t i = 0; i < assignment.snapshots; i++) {
        const uint32_t channel = snapshot_channel(client_channel_index(), i);
        pid_t snapshot = process_copy(CLONE_PARENT | moment.table_flag);
        if (snapshot < 0 && errno == EINVAL)
            snapshot = copy_as_orphan(&session.shared->channels[channel]);
        if (snapshot == 0)
            return keep_snapshot(channel);
        client_post(
            (Message){.kind = MESSAGE_SNAPSHOT, .number = channel, .line = snapshot > 0 ? snapshot : 0});
    }

    sigprocmask(SIG_SETMASK, &moment.mask, NULL);
    if (assignment.action == ACTION_WAIT)
        assignment = wait_for_last_attempt();
    redirect_apply(assignment.sinks);
    return assignment;
}
