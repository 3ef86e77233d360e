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

bool order_take_ticket(Order *order)
{
    uint64_t ticket = 0;
    if (!order->takes_tickets || !tickets_take(&session.shared->tickets, &ticket))
        return false;
    order->attempt = order->shard + ticket * order->shard_count;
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

static void resume(const Order *order)
{
    descriptors_rewind(&moment.descriptors, order->parallel);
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

bool snapshot_copy_go_round(Order *order)
{
    /* What an attempt has left running passes to the snapshot when this process ends, and is ended then. */
    if (has_children() || !order_take_ticket(order))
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
    shared_ring_bell(session.shared);
    _exit(0);
}

/* True in the copy. False in the snapshot, once it needs a new order. */
static bool make_attempts(Order *order, Message *report)
{
    Lane *lane = link_lane();
    *report = (Message){.kind = MESSAGE_SPOILED};
    clock_sleep(order->delay);
    order->delay = 0;
    if (!restore_table())
        return false;
    /* A whole program may show only after its snapshot that stdout has a machine format. */
    if (order->may_capture)
        redirect_save();
    redirect_apply(order->sinks);
    do {
        lane->left_clean = false;
        const pid_t attempt = process_copy(moment.table_flag);
        if (attempt == 0)
            return true;
        *report = (Message){.kind = MESSAGE_PROCESS_ENDED, .line = errno, .flags = FLAG_COPY_FAILED};
        if (attempt < 0)
            return false;
        const int status = wait_for(attempt);
        relay_if_asked(attempt, status);
        report->line = status;
        report->number = order->attempt;
        report->flags =
            (has_children() ? FLAG_LEFT_PROCESSES : 0) | (status == 0 && lane->left_clean ? FLAG_YES : 0);
    } while (report->flags == FLAG_YES && restore_table() && order_take_ticket(order));
    return false;
}

/* Returns only in a copy. */
static Order keep_snapshot(uint32_t lane)
{
    link_open(lane);
    Order order = link_await_first_order();
    if (moment.has_children)
        session.follow_waits();
    prctl(PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0);
    sigaction(SIGCHLD, &(struct sigaction){.sa_handler = SIG_DFL}, &moment.child_action);
    if (order.takes_tickets && session.shared->tickets.limit >= MANY_ATTEMPTS && !runs_under_valgrind())
        page_tables_pass_on_code();
    Message report;
    while (!make_attempts(&order, &report))
        order = link_ask(report, NULL);

    link_open(lane);
    resume(&order);
    if (moment.child_action.sa_handler != SIG_DFL || (moment.child_action.sa_flags & SA_NOCLDWAIT) != 0)
        sigaction(SIGCHLD, &moment.child_action, NULL);
    sigprocmask(SIG_SETMASK, &moment.mask, NULL);
    return order;
}

/* qemu-user has no CLONE_PARENT, so there the snapshot is orphaned instead. */
static pid_t copy_as_orphan(Lane *lane)
{
    moment.table_flag = 0;
    Hush hush;
    hush_begin(&hush);
    const pid_t parent = process_copy(0);
    pid_t orphan = parent;
    if (parent == 0) {
        orphan = process_copy(0);
        if (orphan != 0) {
            lane->snapshot = orphan;
            _exit(0);
        }
    } else if (parent > 0) {
        process_wait(parent, 0);
        orphan = lane->snapshot > 0 ? lane->snapshot : -1;
    }
    hush_end(&hush);
    return orphan;
}

static Order wait_for_last_attempt(void)
{
    setitimer(ITIMER_REAL, &(struct itimerval){{0, 0}, {0, 0}}, NULL);
    Order order = link_ask((Message){.kind = MESSAGE_READY}, NULL);
    while (!restore_table())
        order = link_ask((Message){.kind = MESSAGE_SPOILED}, NULL);
    resume(&order);
    return order;
}

Order snapshots_take(Order order, bool (*is_private_file)(int descriptor))
{
    descriptors_record(&moment.descriptors, &inherited_descriptors, is_private_file);
    const bool shares = moment.descriptors.needs_sharing && !order.parallel && !runs_under_valgrind();
    moment.table_flag = shares ? CLONE_FILES : 0;
    getitimer(ITIMER_REAL, &moment.alarm);
    moment.has_children = waitid(P_ALL, 0, &(siginfo_t){0}, WEXITED | WNOHANG | WNOWAIT) == 0;
    sigset_t all;
    sigfillset(&all);
    sigprocmask(SIG_SETMASK, &all, &moment.mask);

    for (uint32_t i = 0; i < order.snapshots; i++) {
        const uint32_t lane = snapshot_lane(link_lane_index(), i);
        pid_t snapshot = process_copy(CLONE_PARENT | moment.table_flag);
        if (snapshot < 0 && errno == EINVAL)
            snapshot = copy_as_orphan(&session.shared->lanes[lane]);
        if (snapshot == 0)
            return keep_snapshot(lane);
        link_post((Message){.kind = MESSAGE_SNAPSHOT, .number = lane, .line = snapshot > 0 ? snapshot : 0});
    }

    sigprocmask(SIG_SETMASK, &moment.mask, NULL);
    if (order.action == ACTION_WAIT)
        order = wait_for_last_attempt();
    redirect_apply(order.sinks);
    return order;
}
