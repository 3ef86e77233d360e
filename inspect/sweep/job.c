#include "inspect/sweep/job.h"

#include "inspect/lib/event_files.h"
#include "inspect/sweep/progress.h"
#include "preload/base/status.h"
#include "preload/contract/settings/setting_table.h"
#include "preload/contract/variables.h"

#include <errno.h>
#include <math.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>

#define TICK (20 * MILLISECOND)
#define HEADROOM_LIFETIME (500 * MILLISECOND)
/* diagnose and the library each need up to 3 s to end a test that ignores SIGTERM. */
#define GRACE (4 * SECOND)

enum { JOBS_PER_PROCESSOR = 32, SAMPLES_PER_TICK = 2, SPARE_DESCRIPTORS = 64, MOST_JOBS_OF_A_SWEEP = 2048 };

/* A sample may miss short-lived processes, and copies of the program. */
enum { UNSAMPLED_TASKS = 4, FEWEST_TASKS = 12, COPIES_OF_A_PROGRAM = 3 };

/* Some time is left idle, so that a test with a deadline wakes on time. */
static const double busiest = 0.8;

static void give_up(Sweep *sweep)
{
    progress_say("error: cannot prepare a run in %s: %s", sweep->workspace.folder, strerror(errno));
    sweep->has_given_up = true;
}

Job *job_new(Sweep *sweep, JobKind kind, SweptProgram *program)
{
    Pool *pool = &sweep->pool;
    if (pool->idle.count == 0) {
        Job *added = arena_alloc(&sweep->arena, 1, sizeof *added);
        added->files = run_folder_named(&sweep->workspace, &sweep->arena,
                                        arena_printf(&sweep->arena, "job%zu", pool->running.count));
        vector_add_in(&sweep->arena, &pool->idle, added);
    }
    Job *job = pool->idle.items[pool->idle.count - 1];
    const RunFolder files = job->files;
    if (!run_folder_reset(&files)) {
        give_up(sweep);
        return NULL;
    }
    arena_release(&job->arena);
    *job = (Job){.sweep = sweep,
                 .files = files,
                 .kind = kind,
                 .child = {.output = files.output, .errors = files.output, .grace = GRACE},
                 .sandbox.files = &job->files,
                 .program = program,
                 .demand = program != NULL ? program->demand : (Demand){.processors = 1},
                 .ends_by = sweep->deadline};
    return job;
}

void job_use_library(Job *job, const RunFolder *files)
{
    const Sweep *sweep = job->sweep;
    Arena *arena = &job->arena;
    Invocation *invocation = &job->child.invocation;
    workspace_preload(&sweep->workspace, arena, invocation);
    /* Unlike with REPEAT_REPORT_DIR, the tests' output is not copied. */
    invocation_set(arena, invocation, VARIABLE_LAUNCHER_DIR, files->events);
    invocation_set(arena, invocation, VARIABLE_NO_RECORD, "1");
    invocation_set(arena, invocation, VARIABLE_RUN_ID, path_base_name(sweep->workspace.folder));
}

static bool select_tests(Job *job, const char *only)
{
    const bool is_short = only == NULL || strlen(only) <= LONGEST_ONLY_VARIABLE;
    invocation_set(&job->arena, &job->child.invocation,
                   is_short ? SETTING_PREFIX "ONLY" : SETTING_PREFIX "CONFIG",
                   is_short ? only : job->files.rules);
    if (is_short)
        return true;
    FILE *rules = fopen(job->files.rules, "we");
    const bool is_written = rules != NULL && fprintf(rules, "only = %s\n", only) > 0;
    return rules != NULL && fclose(rules) == 0 && is_written;
}

bool job_use_program(Job *job, Words settings, const char *only)
{
    Arena *arena = &job->arena;
    Invocation *invocation = &job->child.invocation;
    *invocation = job->program->invocation;
    job->sandbox.level = job->program->level;
    job_use_library(job, &job->files);
    /* Other hunts start the program anew. */
    invocation_set(arena, invocation, VARIABLE_NO_WHOLE_RUNS, "1");
    VECTOR_EACH (setting, &settings)
        invocation_set(arena, invocation, arena_copy(arena, *setting, strcspn(*setting, "=")),
                       strchr(*setting, '=') + 1);
    /* An empty TMPDIR, unless the command chose one for this program. */
    const char *given = invocation_variable(invocation, "TMPDIR");
    const char *ours = getenv("TMPDIR");
    if (given == NULL || (ours != NULL && strcmp(given, ours) == 0))
        invocation_set(arena, invocation, "TMPDIR", job->files.scratch);

    /* REPEAT_TIMEOUT does not cover a hang outside the tests. */
    job->child.watched = job->files.events;
    job->child.patience = job->length + 2 * program_timeout(job->sweep, job->program);
    if (program_has_fixtures(job->program))
        job->child.patience += 2 * job->sweep->command_duration;
    job->child.deadline = clock_now() + job->child.patience;
    if (select_tests(job, only))
        return true;
    give_up(job->sweep);
    return false;
}

double job_price(const Sweep *sweep, const SweptProgram *program, Demand demand)
{
    const double processors = sweep->pool.at_first.processors;
    if (program->declarations.runs_alone)
        return processors;
    const bool may_have_copies = program->level == SANDBOX_FULL &&
                                 declarations_allow_overlap(&program->declarations, &program->declarations);
    const double least = may_have_copies ? processors / (double)sweep->pool.most_jobs : 1;
    return fmin(fmax(demand.processors, least), processors);
}

static void charge(const Sweep *sweep, Job *job, Nanoseconds span)
{
    if (job->account == NULL)
        return;
    const Nanoseconds cost = (Nanoseconds)((double)span * job_price(sweep, job->program, job->demand));
    *job->account += cost - job->charged;
    job->charged = cost;
}

void job_start(Job *job)
{
    Sweep *sweep = job->sweep;
    Pool *pool = &sweep->pool;
    pool->idle.count--;
    vector_add_in(&sweep->arena, &pool->running, job);
    pool->left.tasks -= job->demand.tasks < pool->left.tasks ? job->demand.tasks : pool->left.tasks;
    pool->left.bytes -= job->demand.bytes < pool->left.bytes ? job->demand.bytes : pool->left.bytes;
    charge(sweep, job, job->length);
    job->child.sandbox = job->sandbox.level != SANDBOX_NONE ? &job->sandbox : NULL;
    job->began = clock_now();
    child_start(&job->child);
}

typedef struct Reader {
    double until;
    void (*take)(void *context, const Event *event);
    void *context;
} Reader;

static void take_unless_late(void *context, const Event *event)
{
    const Reader *reader = context;
    /* Those attempts passed, and are only told late. */
    if (reader->until == 0 || event->time < reader->until || event->kind == EVENT_ATTEMPTS_FOLDED)
        reader->take(reader->context, event);
}

void job_read_events(const Job *job, const RunFolder *files, void (*take)(void *context, const Event *event),
                     void *context)
{
    Text error = {0};
    Reader reader = {job->stopped_at, take, context};
    if (!event_folder_visit(files->events, (EventVisitor){.take = take_unless_late, .context = &reader},
                            &error) &&
        job->stopped_at == 0)
        progress_say("warning: %s", text_string(&error));
    text_release(&error);
}

bool job_was_crowded_out(const Job *job)
{
    Pool *pool = &job->sweep->pool;
    const ChildEnd *end = &job->child.end;
    const bool has_given_up =
        end->start_error == EAGAIN || end->start_error == ENOMEM || end->start_error == CHILD_NOT_PREPARED ||
        (end->start_error == 0 && end->wait_status == W_EXITCODE(STATUS_CANNOT_GO_ON, 0));
    /* A program that has never run may have a reason of its own, and with one job there is no crowd. */
    if (!has_given_up || pool->most_jobs == 1 || pool->running.count == 0 || !job->program->has_run_since)
        return false;
    pool->most_jobs = pool->running.count * 3 / 4 + (pool->running.count == 1);
    return true;
}

void pool_open(Sweep *sweep)
{
    Pool *pool = &sweep->pool;
    pool->left = pool->at_first = headroom_read();
    pool->most_jobs = (size_t)pool->at_first.processors * JOBS_PER_PROCESSOR;
    if (pool->most_jobs > MOST_JOBS_OF_A_SWEEP)
        pool->most_jobs = MOST_JOBS_OF_A_SWEEP;
    /* Each job takes one of our descriptors. */
    struct rlimit files;
    if (getrlimit(RLIMIT_NOFILE, &files) == 0 && files.rlim_cur < pool->most_jobs + SPARE_DESCRIPTORS)
        pool->most_jobs = files.rlim_cur > SPARE_DESCRIPTORS ? files.rlim_cur - SPARE_DESCRIPTORS : 1;
}

/* A job may not have grown to its size yet, and other programs grow too, so both sides are looked at. */
static bool fits(uint64_t wanted, uint64_t promised, uint64_t at_first, uint64_t left)
{
    return promised + wanted <= at_first / 3 * 2 && wanted + at_first / 8 <= left;
}

bool pool_has_room(const Sweep *sweep, Demand demand)
{
    const Pool *pool = &sweep->pool;
    Demand sum = {0};
    VECTOR_EACH (job, &pool->running) {
        sum.processors += (*job)->demand.processors;
        sum.tasks += (*job)->demand.tasks;
        sum.bytes += (*job)->demand.bytes;
    }
    const size_t count = pool->running.count;
    const uint32_t processors = pool->at_first.processors;
    return count == 0 ||
           (count < pool->most_jobs && (count < processors || sum.processors < busiest * processors) &&
            fits(demand.tasks, sum.tasks, pool->at_first.tasks, pool->left.tasks) &&
            fits(demand.bytes, sum.bytes, pool->at_first.bytes, pool->left.bytes));
}

static bool overlap_is_allowed(const Sweep *sweep, const SweptProgram *first, const SweptProgram *second)
{
    if (first != NULL && second != NULL)
        return declarations_allow_overlap(&first->declarations, &second->declarations);
    const SweptProgram *known = first != NULL ? first : second;
    VECTOR_EACH (program, &sweep->programs) {
        if (!declarations_allow_overlap(&(*program)->declarations,
                                        &(known != NULL ? known : *program)->declarations))
            return false;
    }
    return true;
}

/* Some jobs make their sandboxes themselves. */
static SandboxLevel level_of(const Job *job)
{
    return job->sandbox.level != SANDBOX_NONE ? job->sandbox.level
           : job->program != NULL             ? job->program->level
                                              : sandbox_best_level();
}

bool pool_allows(const Sweep *sweep, const SweptProgram *program, SandboxLevel level)
{
    VECTOR_EACH (job, &sweep->pool.running) {
        if ((level != SANDBOX_FULL && level_of(*job) != SANDBOX_FULL) ||
            !overlap_is_allowed(sweep, program, (*job)->program))
            return false;
    }
    return true;
}

static uint64_t larger(uint64_t first, uint64_t second)
{
    return first > second ? first : second;
}

/* The expected demand counts as one sample. A sample only ever raises it, since a test that sleeps first may
 * compute later. */
static void sample(Job *job)
{
    const Census census = census_take(job->child.end.process);
    if (census.tasks == 0)
        return;
    job->samples++;
    job->sampled.runnable += census.runnable;
    job->sampled.tasks = larger(job->sampled.tasks, census.tasks);
    job->sampled.bytes = larger(job->sampled.bytes, census.bytes);
    job->demand.tasks = larger(job->demand.tasks, census.tasks);
    job->demand.bytes = larger(job->demand.bytes, census.bytes);
    if (job->samples > 1)
        job->demand.processors =
            fmax(job->demand.processors, (double)job->sampled.runnable / (double)(job->samples + 1));
}

/* Only a few jobs in each tick, so that the cost does not grow with their number. */
static void measure(Sweep *sweep, Nanoseconds now)
{
    Pool *pool = &sweep->pool;
    if (now - pool->sampled_at < TICK)
        return;
    pool->sampled_at = now;
    for (size_t i = 0; i < SAMPLES_PER_TICK && i < pool->running.count; i++)
        sample(pool->running.items[pool->next_sample++ % pool->running.count]);
    VECTOR_EACH (job, &pool->running)
        charge(sweep, *job, clamp_time(now - (*job)->began, (*job)->length, INT64_MAX));
    /* Jobs that have ended are given back only by a new reading. */
    if (now - pool->read_at > HEADROOM_LIFETIME || pool->left.tasks < pool->at_first.tasks / 4 ||
        pool->left.bytes < pool->at_first.bytes / 4) {
        pool->left = headroom_read();
        pool->read_at = now;
    }
}

/* CPU time misses nothing, but shrinks on a busy machine. Samples do not, but may be too few. */
static Demand demand_of(const Job *job, Nanoseconds elapsed)
{
    const struct rusage *usage = &job->child.end.usage;
    const double used = (double)(usage->ru_utime.tv_sec + usage->ru_stime.tv_sec) * SECOND +
                        (double)(usage->ru_utime.tv_usec + usage->ru_stime.tv_usec) * 1000;
    const double sampled =
        ((double)job->sampled.runnable + job->demand.processors) / (double)(job->samples + 1);
    return (Demand){fmax(used / (double)(elapsed + 1), sampled),
                    larger(job->sampled.tasks + UNSAMPLED_TASKS, FEWEST_TASKS),
                    larger(job->sampled.bytes, COPIES_OF_A_PROGRAM * (uint64_t)usage->ru_maxrss * 1024)};
}

static void finish(Sweep *sweep, size_t index)
{
    Pool *pool = &sweep->pool;
    Job *job = pool->running.items[index];
    pool->running.items[index] = pool->running.items[--pool->running.count];
    const Nanoseconds ended = clock_now();
    job->demand = demand_of(job, ended - job->began);
    charge(sweep, job, ended - job->began);
    job->finish(job);
    arena_release(&job->arena);
    /* While we read its events, no processor gets a new job. */
    if (job->account != NULL)
        *job->account += (clock_now() - ended) * pool->at_first.processors;
    vector_add_in(&sweep->arena, &pool->idle, job);
}

/* With many jobs, one has always ended already, and no signal would be waited for. */
static int pending_interruption(void)
{
    static const int signals[] = {SIGINT, SIGTERM, SIGHUP, SIGQUIT};
    sigset_t pending;
    sigpending(&pending);
    for (size_t i = 0; i < COUNT_OF(signals); i++) {
        if (sigismember(&pending, signals[i]) == 1)
            return signals[i];
    }
    return 0;
}

void pool_wait(Sweep *sweep)
{
    Pool *pool = &sweep->pool;
    const size_t count = pool->running.count;
    const Nanoseconds now = clock_now();
    const double time = (double)clock_wall() / SECOND;
    Child *children[MOST_JOBS_OF_A_SWEEP];
    for (size_t i = 0; i < count; i++) {
        Job *job = pool->running.items[i];
        children[i] = &job->child;
        if (job->stopped_at == 0 && job->ends_by != 0 && now >= job->ends_by) {
            job->child.watched = NULL;
            job->child.deadline = now;
        }
    }
    progress_show(sweep, pool->running.items[0]->activity, count - 1);
    const Child *ended = children_wait(children, count, TICK);
    if (sweep->interruption == 0)
        sweep->interruption = pending_interruption();
    size_t index = count;
    for (size_t i = 0; i < count; i++) {
        Job *job = pool->running.items[i];
        const ChildEnd *end = &job->child.end;
        if (end->interruption != 0)
            sweep->interruption = end->interruption;
        if (end->was_stopped && job->stopped_at == 0) {
            job->stopped_at = time;
            job->has_hung = end->interruption == 0 && job->child.watched != NULL;
        }
        if (children[i] == ended)
            index = i;
    }
    if (index < count)
        finish(sweep, index);
    measure(sweep, clock_now());
}
