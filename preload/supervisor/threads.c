#include "preload/supervisor/threads.h"

#include "preload/ipc/holds.h"
#include "preload/ipc/session.h"
#include "preload/linux/process_info.h"
#include "preload/linux/thread_waits.h"
#include "preload/supervisor/process/inspector.h"
#include "preload/supervisor/process/process_handle.h"
#include "preload/supervisor/workers.h"

#define SHORTEST_LOOK (MILLISECOND / 20)
#define LONGEST_LOOK (2 * MILLISECOND)
/* Between two looks for a deadlock, both of which must find it. */
#define DEADLOCK_LOOK (20 * MILLISECOND)

static bool has_sched_chaos(const Worker *worker)
{
    return (worker->assignment.chaos & CHAOS_SCHED) != 0;
}

static void fill_list(Supervisor *supervisor, SiteList *list, Span *answer)
{
    SitesHeader header = {.origin = list->origin};
    if (span_length(*answer) >= sizeof header) {
        memcpy(&header, answer->start, sizeof header);
        answer->start += sizeof header;
    }
    const size_t size = header.count * sizeof(Site);
    const bool fits =
        size <= span_length(*answer) && header.count <= MOST_SITES_LISTED - supervisor->sites_listed;
    list->origin = header.origin;
    list->first = supervisor->sites_listed;
    list->count = fits ? header.count : 0;
    memcpy(&session.shared->site_store.sites[list->first], answer->start, fits ? size : 0);
    answer->start += size <= span_length(*answer) ? size : span_length(*answer);
    supervisor->sites_listed += list->count;
    list->state = LIST_READY;
    word_wake(&list->state);
}

static void decode_modules(Supervisor *supervisor)
{
    SiteStore *store = &session.shared->site_store;
    SiteList *asked[MOST_SITE_LISTS];
    size_t count = 0;
    Text text = {0};
    for (uint32_t i = 0; i < store->list_count && i < MOST_SITE_LISTS; i++) {
        SiteList *list = &store->lists[i];
        if (list->state != LIST_ASKED_FOR)
            continue;
        asked[count++] = list;
        text_printf(&text, "%c%.*s\n", list->origin == CODE_OF_PROGRAM ? 'p' : 'l', LONGEST_MODULE_PATH,
                    list->path);
    }
    if (count == 0)
        return;
    inspector_ask("pause-sites", "-", &text);
    Span answer = {text_string(&text), text_string(&text) + text.length};
    for (size_t i = 0; i < count; i++)
        fill_list(supervisor, asked[i], &answer);
    text_release(&text);
}

/* NULL when no thread is held. One whose time is up has gone, perhaps with its process. */
static Hold *longest_held(Holds *holds, uint32_t *ticket)
{
    const Nanoseconds now = clock_now();
    Hold *first = NULL;
    for (Hold *hold = holds->held; hold < holds->held + MOST_HOLDS; hold++) {
        const uint32_t own = hold->ticket;
        if (own != 0 && hold->ends > now && (first == NULL || own < *ticket)) {
            first = hold;
            *ticket = own;
        }
    }
    return first;
}

/* Waiting is of no use once the other threads can get no further before the hold ends. */
static Nanoseconds release_if_pointless(Worker *worker)
{
    Holds *holds = &session.shared->holds[worker->index];
    uint32_t ticket = 0;
    Hold *hold = longest_held(holds, &ticket);
    if (hold == NULL)
        return NO_TIME_LIMIT;
    const Waits waits = thread_waits_read(&(WaitQuestion){
        .process = worker->process, .ignored_start = holds->address, .ignored_size = sizeof *holds});
    ThreadWatch *watch = &worker->threads;
    watch->interval = watch->tickets == holds->tickets ? watch->interval * 3 / 2 : 0;
    watch->tickets = holds->tickets;
    if (waits.all_wait && waits.shortest > hold->length &&
        atomic_compare_exchange_strong(&hold->ticket, &ticket, 0)) {
        word_wake(&hold->ticket);
        watch->interval = 0;
    }
    watch->interval = watch->interval < SHORTEST_LOOK  ? SHORTEST_LOOK
                      : watch->interval > LONGEST_LOOK ? LONGEST_LOOK
                                                       : watch->interval;
    return watch->interval;
}

Nanoseconds threads_serve_pauses(Supervisor *supervisor, Nanoseconds longest)
{
    FOR_EACH_WORKER (worker, supervisor) {
        if (!has_sched_chaos(worker))
            continue;
        decode_modules(supervisor);
        const Nanoseconds interval = worker->process != 0 ? release_if_pointless(worker) : SHORTEST_LOOK;
        longest = interval < longest && worker_is_busy(worker) ? interval : longest;
    }
    return longest;
}

static bool may_look_for_deadlock(const Supervisor *supervisor, const Worker *worker)
{
    const UnitRecord *unit = supervisor->run.unit;
    return unit != NULL && (has_sched_chaos(worker) || deadlocks_are_sought(&unit->settings)) &&
           (worker->channel->progress.phase >= PHASE_FIXTURE || unit->settings.scope == SCOPE_PROCESS);
}

typedef struct OrphanSearch {
    const Supervisor *supervisor;
    bool has_found;
} OrphanSearch;

static void note_orphan(void *context, pid_t child)
{
    OrphanSearch *search = context;
    FOR_EACH_WORKER (worker, search->supervisor) {
        if (child == worker->process || child == worker->snapshot)
            return;
    }
    search->has_found = true;
}

/* A process that the test has let go of can still wake it. */
static bool has_orphans(const Supervisor *supervisor, const Worker *worker)
{
    OrphanSearch search = {supervisor, false};
    return !process_adopts_orphans() || !thread_each_child(getpid(), note_orphan, &search) ||
           (worker->snapshot != 0 && !thread_each_child(worker->snapshot, note_orphan, &search)) ||
           search.has_found;
}

bool threads_are_deadlocked(const Supervisor *supervisor, Worker *worker, Nanoseconds *longest)
{
    ThreadWatch *watch = &worker->threads;
    const Progress *progress = &worker->channel->progress;
    if (has_sched_chaos(worker) && *longest > DEADLOCK_LOOK)
        *longest = DEADLOCK_LOOK;
    if (progress->deadline == DEADLINE_MISSED)
        return false;
    watch->deadlocked = 0;
    if (!may_look_for_deadlock(supervisor, worker))
        return false;
    const Nanoseconds now = clock_now();
    if (now >= watch->next_look && now - progress->started >= DEADLOCK_LOOK) {
        const bool is_in_child = progress->in_child != 0 && progress->phase >= PHASE_FIXTURE;
        const pid_t process = is_in_child ? youngest_child_birth(worker->process).id : worker->process;
        const WaitQuestion question = {.process = process,
                                       .asks_for_deadlock = true,
                                       .is_without_alarm =
                                           session.shared->holds[worker->index].is_without_alarm};
        const Waits waits = process != 0 ? thread_waits_read(&question) : (Waits){0};
        const bool is_confirmed =
            waits.are_deadlocked && waits.cpu_time == watch->cpu_time && !has_orphans(supervisor, worker);
        watch->cpu_time = waits.are_deadlocked && !is_confirmed ? waits.cpu_time : 0;
        watch->next_look = now + DEADLOCK_LOOK;
        if (is_confirmed) {
            watch->deadlocked = waits.threads;
            return true;
        }
    }
    if (watch->cpu_time != 0 && *longest > DEADLOCK_LOOK)
        *longest = DEADLOCK_LOOK;
    return false;
}
