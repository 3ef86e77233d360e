#include "inspect/sweep/hunt.h"

#include "inspect/lib/json.h"
#include "inspect/lib/traces.h"
#include "inspect/sweep/check.h"
#include "inspect/sweep/job.h"
#include "preload/contract/settings/setting_table.h"
#include "preload/contract/settings/settings.h"
#include "preload/contract/variables.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/wait.h>

enum { MOST_SUSPECTS = 40, MEETINGS_IN_DURATION = 5 };

typedef enum Company {
    COMPANY_ASKED,
    COMPANY_WIDE, /* with the tests that --only leaves out, since one of those may be the culprit */
    COMPANY_HALF, /* each of those by chance, which also parts tests that shuffling cannot reach */
} Company;

typedef enum Repetition {
    REPEAT_SUITES,
    REPEAT_TESTS,
    REPEAT_STARTS, /* one attempt for each start of the program, with a new address layout and seeds */
} Repetition;

typedef struct HuntKind {
    const char *activity;
    const char *seen_when;
    const char *setting; /* may be NULL */
    Repetition repetition;
    double weight;
    Company company;
    unsigned traits; /* it runs only the tests that have one of these, unless it is 0 */
} HuntKind;

#define RACES (TRAIT_THREADS | TRAIT_CHILDREN | TRAIT_SLEEPS | TRAIT_TIMER)

/* A program's first hunt is of the first kind, and is traced to learn the traits. */
static const HuntKind kinds[HUNT_KINDS] = {
    {"starting", "in a plain run", NULL, REPEAT_STARTS, 1, COMPANY_ASKED, 0},
    {"shuffling", "in a shuffled order", "SHUFFLE=1", REPEAT_SUITES, 1.5, COMPANY_WIDE, 0},
    {"disturbing", "under chaos", "CHAOS=all", REPEAT_SUITES, 1, COMPANY_ASKED, 0},
    {"thinning out", "when some other tests were left out", NULL, REPEAT_STARTS, 1, COMPANY_HALF, 0},
    {"repeating", "when it was repeated", NULL, REPEAT_TESTS, 1, COMPANY_ASKED, 0},
    {"varying the environment of", "in another environment", "CHAOS=env", REPEAT_STARTS, 0.5, COMPANY_ASKED,
     0},
    {"holding up threads in", "when threads were held up", "CHAOS=sched", REPEAT_SUITES, 6, COMPANY_ASKED,
     RACES},
    {"moving the clock of", "when the clock was moved", "CHAOS=clock", REPEAT_SUITES, 1.5, COMPANY_ASKED,
     TRAIT_WALL_CLOCK | TRAIT_TIMER},
    {"repeating", "when it was repeated", NULL, REPEAT_SUITES, 2, COMPANY_ASKED, RACES | TRAIT_DRAWS},
    {"starting", "in a plain run", NULL, REPEAT_STARTS, 3, COMPANY_ASKED, TRAIT_DRAWS},
};

/* Times the tests that --only has left out, so that they can be neighbours. */
static const HuntKind meeting = {
    "meeting the other tests of", "in a run of all tests", NULL, REPEAT_STARTS, 0, COMPANY_WIDE, 0};

/* One start of the program. */
typedef struct Hunt {
    Sweep *sweep;
    Job *job;
    Turn turn;
    const HuntKind *kind;
    SandboxLevel level;
    TestList tests;    /* empty when they are not known yet */
    Nanoseconds cost;  /* of one attempt of all those tests */
    uint64_t attempts; /* 0 to repeat for the turn's length */
    uint64_t seed;
    const char *only; /* NULL when every test runs */
    bool is_traced;

    /* While its events are read: */
    TestList started; /* in the units that have ended, and in the attempt that runs */
    size_t unit_start;
    Key unit;
    uint64_t iteration;
    Suspect *first_failure; /* of that attempt */
    bool has_run_tests;
    bool has_failure;
    bool has_news;
} Hunt;

static bool may_run(const SweptTest *test)
{
    return test->suspect == NULL && test->why_not_covered == NULL;
}

static bool is_hunted(const SweptTest *test, const HuntKind *kind)
{
    return may_run(test) && test->is_asked && (kind->traits == 0 || (test->traits & kind->traits) != 0);
}

static bool is_neighbour(const SweptTest *test)
{
    return may_run(test) && !test->is_asked && test->attempts > test->failures;
}

static uint64_t attempts_lacking(const SweptTest *test)
{
    const uint64_t given = test->attempts + test->skips + test->planned;
    return may_run(test) && test->is_asked && given < ENOUGH_ATTEMPTS ? ENOUGH_ATTEMPTS - given : 0;
}

/* More of them would bury the other findings, and take all the time for diagnoses. */
static bool has_found_enough(const HuntRecord *record)
{
    return record->suspect_count >= MOST_SUSPECTS;
}

void hunts_name_gaps(Sweep *sweep, const SweptProgram *program)
{
    for (size_t i = 0; i < HUNT_KINDS; i++) {
        if (has_found_enough(&program->hunts[i]))
            sweep_add_uncovered(sweep, program->name,
                                arena_printf(&sweep->arena,
                                             "so many of its tests failed %s that no more were looked for; "
                                             "sweep it again once these are mended",
                                             kinds[i].seen_when));
    }
}

void hunts_review(SweptProgram *program)
{
    size_t runnable = 0;
    program->needs_review = false;
    program->neediest = NULL;
    VECTOR_EACH (test, &program->tests) {
        runnable += is_hunted(*test, kinds) || is_neighbour(*test);
        if (attempts_lacking(*test) > 0 &&
            (program->neediest == NULL || (*test)->duration < program->neediest->duration))
            program->neediest = *test;
    }
    for (size_t i = 0; i < HUNT_KINDS; i++) {
        HuntRecord *record = &program->hunts[i];
        record->test_count = 0;
        VECTOR_EACH (test, &program->tests) {
            if (is_hunted(*test, &kinds[i]) &&
                (record->test_count++ == 0 || (*test)->duration < record->shortest))
                record->shortest = (*test)->duration;
        }
        const bool may_have_neighbours =
            runnable > 1 || (kinds[i].company == COMPANY_WIDE && !program->has_met_neighbours);
        if ((kinds[i].company != COMPANY_ASKED && !may_have_neighbours) || has_found_enough(record))
            record->test_count = 0;
    }
}

/* A program with many tests gets more time, but not so much that the small ones get none. */
double hunt_weight(const SweptProgram *program, size_t kind)
{
    if (program->why_dropped != NULL)
        return 0;
    return program->weight * kinds[kind].weight * sqrt((double)program->hunts[kind].test_count);
}

bool hunts_have_work(const SweptProgram *program)
{
    for (size_t i = 0; i < HUNT_KINDS; i++) {
        if (hunt_weight(program, i) > 0)
            return true;
    }
    return false;
}

bool hunt_makes_load(size_t kind)
{
    return kinds[kind].setting != NULL && strcmp(kinds[kind].setting, "CHAOS=all") == 0;
}

bool hunt_can_catch_up(const SweptProgram *program, size_t kind)
{
    /* A failure may end the run before the other tests have had their attempt. */
    if (kinds[kind].company != COMPANY_ASKED && program->hunts[kind].suspect_count > 0)
        return false;
    return kinds[kind].repetition != REPEAT_STARTS && kinds[kind].traits == 0 && !hunt_makes_load(kind);
}

Demand hunt_demand(const Sweep *sweep, const SweptProgram *program, size_t kind)
{
    Demand demand = program->hunts[kind].demand;
    /* The hunts that were measured may have left out the largest test. */
    if (demand.tasks > 0)
        return (Demand){demand.processors,
                        demand.tasks > program->demand.tasks ? demand.tasks : program->demand.tasks,
                        demand.bytes > program->demand.bytes ? demand.bytes : program->demand.bytes};
    demand = program->demand;
    if (program->processors_of_file[kind] > 0)
        demand.processors = program->processors_of_file[kind];
    if (hunt_makes_load(kind)) {
        demand.processors = fmax(demand.processors, 1);
        demand.tasks += 2 * (uint64_t)sweep->pool.at_first.processors;
    }
    return demand;
}

/* Choosing the tests. */

static void add_test(Hunt *hunt, SweptTest *test)
{
    vector_add_in(&hunt->job->arena, &hunt->tests, test);
    hunt->cost += test->duration;
}

static bool fits(const Hunt *hunt, const SweptTest *test)
{
    return hunt->cost + test->duration <= hunt->turn.longest;
}

/* Starts at a random test, so that all get their turn when not all fit. */
static void choose_tests(Hunt *hunt)
{
    const SweptProgram *program = hunt->turn.program;
    const HuntKind *kind = hunt->kind;
    uint64_t *random = &hunt->sweep->random;
    const size_t count = program->tests.count;
    const size_t first = random_next(random) % count;
    for (size_t i = 0; i < 2 * count; i++) {
        SweptTest *test = program->tests.items[(first + i) % count];
        const bool is_wanted =
            i < count ? is_hunted(test, kind) : is_neighbour(test) && kind->company != COMPANY_ASKED;
        const bool is_spared =
            kind->company == COMPANY_HALF && hunt->tests.count > 0 && random_next(random) % 2;
        if (is_wanted && !is_spared && fits(hunt, test))
            add_test(hunt, test);
    }
}

/* Tests of like duration go together, so that a slow one does not hold the quick ones up. */
static void choose_needy_tests(Hunt *hunt)
{
    const SweptProgram *program = hunt->turn.program;
    const Nanoseconds slowest = 2 * program->neediest->duration + MILLISECOND;
    VECTOR_EACH (test, &program->tests) {
        const uint64_t lacking = attempts_lacking(*test);
        if (lacking > 0 && (*test)->duration <= slowest && fits(hunt, *test)) {
            add_test(hunt, *test);
            hunt->attempts = lacking > hunt->attempts ? lacking : hunt->attempts;
        }
    }
    const uint64_t fitting = (uint64_t)(hunt->turn.longest / (hunt->cost + 1));
    if (fitting < hunt->attempts)
        hunt->attempts = fitting > 0 ? fitting : 1;
    VECTOR_EACH (test, &hunt->tests)
        (*test)->planned += hunt->attempts;
}

static void choose(Hunt *hunt)
{
    const SweptProgram *program = hunt->turn.program;
    hunt->cost = program->overhead;
    if (hunt->turn.catches_up)
        choose_needy_tests(hunt);
    else if (hunt->kind == &meeting)
        return;
    else
        choose_tests(hunt);
    hunt->only = program_selection(&hunt->job->arena, program, hunt->tests);
}

/* Starting the program. */

static bool uses_seed(const Hunt *hunt)
{
    return hunt->kind->setting != NULL;
}

/* Those that someone would need to see a failure again, apart from the number of attempts. */
static Words settings_of(const Hunt *hunt, Arena *arena, uint64_t seed)
{
    Words settings = {0};
    if (hunt->kind != &meeting)
        words_printf(arena, &settings, SETTING_PREFIX "TIMEOUT=%" PRId64 "ms",
                     program_timeout(hunt->sweep, hunt->turn.program) / MILLISECOND);
    if (uses_seed(hunt)) {
        words_printf(arena, &settings, SETTING_PREFIX "%s", hunt->kind->setting);
        words_printf(arena, &settings, SETTING_PREFIX "SEED=%" PRIu64, seed);
    }
    if (hunt->kind->repetition == REPEAT_TESTS)
        words_add(arena, &settings, SETTING_PREFIX "SCOPE=test");
    return settings;
}

static void add_repetition(const Hunt *hunt, Arena *arena, Words *settings)
{
    if (hunt->attempts != 1)
        words_add(arena, settings, SETTING_PREFIX "CRITERIA=EVERY");
    if (hunt->attempts != 0) {
        words_printf(arena, settings, SETTING_PREFIX "ATTEMPTS=%" PRIu64, hunt->attempts);
        return;
    }
    const size_t suites = table_count(&hunt->turn.program->first_test_of_unit);
    const size_t units =
        hunt->kind->repetition == REPEAT_TESTS || hunt->tests.count < suites ? hunt->tests.count : suites;
    const Nanoseconds spare = clamp_time(hunt->turn.length - hunt->cost, 0, INT64_MAX);
    words_printf(arena, settings, SETTING_PREFIX "DURATION=%" PRId64 "ms",
                 spare / (Nanoseconds)(units > 0 ? units : 1) / MILLISECOND + 1);
}

/* Judging what happened. */

static json_t *conditions_of(const Hunt *hunt, const SweptTest *test)
{
    json_t *settings = json_object();
    const Words words = settings_of(hunt, &hunt->job->arena, attempt_seed(hunt->seed, hunt->iteration));
    VECTOR_EACH (word, &words) {
        char *value = *word;
        const char *name = strsep(&value, "=");
        if (strcmp(name, SETTING_PREFIX "TIMEOUT") != 0)
            json_object_set_new(settings, name, json_string(value));
    }
    json_t *before = json_array();
    for (size_t i = 0; i < hunt->started.count && hunt->started.items[i] != test; i++)
        json_array_append_new(before, json_text(hunt->started.items[i]->id));
    return json_pack("{s:o, s:o}", "settings", settings, "before", before);
}

static Suspect *add_suspect(Hunt *hunt, SweptTest *test, json_t *symptom)
{
    Sweep *sweep = hunt->sweep;
    SweptProgram *program = hunt->turn.program;
    Words settings = settings_of(hunt, &hunt->job->arena, hunt->seed);
    add_repetition(hunt, &hunt->job->arena, &settings);
    if (hunt->only != NULL && strlen(hunt->only) <= LONGEST_ONLY_VARIABLE)
        words_printf(&hunt->job->arena, &settings, SETTING_PREFIX "ONLY=%s", hunt->only);
    Suspect *suspect = sweep_add_suspect(
        sweep, (Suspect){program, test, symptom, conditions_of(hunt, test), hunt->kind->seen_when,
                         program_command(sweep, program, settings),
                         .may_be_timing = hunt->kind->company == COMPANY_ASKED,
                         .found_by = &program->hunts[hunt->turn.kind], .state = SUSPECT_DOUBTED});
    const bool has_passed_outside = test != NULL ? test->has_passed_since : program->has_ended_well_since;
    if (has_passed_outside)
        suspect_confirm(suspect);
    else
        program->has_doubts = true;
    hunt->has_news = true;
    suspect->found_by->suspect_count++;
    return suspect;
}

/* An attempt's later failures may merely follow from its first. If not, a later hunt shows them. */
static void take_failure(Hunt *hunt, const Event *failure)
{
    SweptProgram *program = hunt->turn.program;
    SweptTest *test = failure_test(hunt->sweep, program, failure);
    Suspect *known = test != NULL ? test->suspect : program->outside_tests;
    hunt->has_failure = true;
    if (test != NULL && test->why_not_covered != NULL)
        return;
    if (hunt->first_failure == NULL)
        hunt->first_failure = known != NULL ? known : add_suspect(hunt, test, failure_symptom(failure));
    else if (test != NULL && test->failed_after == NULL)
        test->failed_after = hunt->first_failure;
}

static void follow_attempts(Hunt *hunt, const Event *event)
{
    const Key unit = key_of(event->unit);
    if (unit == hunt->unit && event->iteration == hunt->iteration)
        return;
    if (unit != hunt->unit)
        hunt->unit_start = hunt->started.count;
    hunt->started.count = hunt->unit_start;
    hunt->unit = unit;
    hunt->iteration = event->iteration;
    hunt->first_failure = NULL;
}

static void count_attempts(Hunt *hunt, SweptTest *test, uint64_t passes, uint64_t failures, uint64_t skips)
{
    hunt->has_run_tests = true;
    test->attempts += passes + failures;
    test->failures += failures;
    test->skips += skips;
    test->has_passed_since |= passes > 0;
    hunt->sweep->attempts += test->is_asked ? passes + failures : 0;
    hunt->turn.program->has_doubts |= skips > 0 && test->has_passed_in_command && !test->has_passed_since;
}

static void end_test(Hunt *hunt, SweptTest *test, const TestEvent *end)
{
    const bool has_passed = end->result == ATTEMPT_PASSED;
    count_attempts(hunt, test, has_passed, attempt_failed(end->result),
                   end->result == ATTEMPT_SKIPPED && end->is_reached);
    if (hunt->kind == &meeting && !test->is_asked)
        test->duration = event_duration(end);
}

static void take_event(void *context, const Event *event)
{
    Hunt *hunt = context;
    Sweep *sweep = hunt->sweep;
    SweptProgram *program = hunt->turn.program;
    if (event->kind == EVENT_TEST_STARTED) {
        follow_attempts(hunt, event);
        vector_add_in(&hunt->job->arena, &hunt->started,
                      program_add_test(sweep, program, event->test.id, event->unit));
    } else if (event->kind == EVENT_TEST_ENDED) {
        end_test(hunt, program_add_test(sweep, program, event->test.id, event->unit), &event->test);
    } else if (event->kind == EVENT_ATTEMPTS_FOLDED) {
        VECTOR_EACH (test, &event->folded)
            count_attempts(hunt, program_add_test(sweep, program, test->id, event->unit), test->passed, 0,
                           test->skipped);
    } else if (event_is_failure(event)) {
        follow_attempts(hunt, event);
        take_failure(hunt, event);
    }
}

/* When tests are left out, main() may return an error for that reason alone. */
static bool runs_what_the_command_ran(const Hunt *hunt)
{
    size_t missing = 0;
    VECTOR_EACH (test, &hunt->turn.program->tests)
        missing += (*test)->has_passed_in_command;
    VECTOR_EACH (test, &hunt->tests)
        missing -= (*test)->has_passed_in_command;
    return hunt->only == NULL || missing == 0;
}

static void judge_ending(Hunt *hunt)
{
    SweptProgram *program = hunt->turn.program;
    const Job *job = hunt->job;
    const int status = job->child.end.wait_status;
    program->has_run_since |= hunt->has_run_tests;
    program->has_ended_well_since |= status == 0 && hunt->has_run_tests;
    if (hunt->has_failure || (job->stopped_at != 0 && !job->has_hung) || job_was_crowded_out(job))
        return;
    if (!program->has_run_since)
        program->has_doubts = true;
    else if (program->outside_tests == NULL && job->has_hung)
        add_suspect(hunt, NULL, program_symptom("timeout", "hung"));
    else if (program->outside_tests == NULL && status != 0 && program->has_ended_well &&
             (WIFSIGNALED(status) || runs_what_the_command_ran(hunt)))
        add_suspect(hunt, NULL, ending_symptom(status));
}

static void learn_traits(const Hunt *hunt)
{
    const Trace trace = trace_read(&hunt->job->arena, hunt->job->files.trace);
    VECTOR_EACH (test, &hunt->tests) {
        (*test)->traits |= trace_traits(trace, (*test)->id);
        (*test)->is_traced = true;
    }
}

/* One hunt's tests may all have slept, or been small, so the demand sinks only by halves, or not at all. */
static void keep_demand(HuntRecord *record, Demand measured)
{
    const Demand before = record->demand.tasks > 0 ? record->demand : measured;
    record->demand = (Demand){fmax(measured.processors, (before.processors + measured.processors) / 2),
                              before.tasks > measured.tasks ? before.tasks : measured.tasks,
                              before.bytes > measured.bytes ? before.bytes : measured.bytes};
}

static void learn_plain_run(const Hunt *hunt)
{
    SweptProgram *program = hunt->turn.program;
    if (hunt->tests.count == program->hunts[0].test_count)
        program->demand = program->hunts[0].demand;
    /* In the command's run, its fixtures were other programs' time. */
    if (program_has_fixtures(program) && hunt->has_run_tests) {
        const Nanoseconds in_tests = hunt->cost - program->overhead;
        program->overhead = clamp_time(clock_now() - hunt->job->began - in_tests, 0, INT64_MAX);
    }
}

static void keep_record(const Hunt *hunt)
{
    SweptProgram *program = hunt->turn.program;
    HuntRecord *record = &program->hunts[hunt->turn.kind];
    const Job *job = hunt->job;
    if (hunt->kind == &meeting)
        return;
    record->elapsed += clock_now() - job->began;
    keep_demand(record, job->demand);
    double *of_file = &program->processors_of_file[hunt->turn.kind];
    *of_file = fmax(job->demand.processors, (*of_file + job->demand.processors) / 2);
    if (hunt->kind == kinds && job->stopped_at == 0 && !hunt->has_failure)
        learn_plain_run(hunt);
    /* Where one test was found, others are likely. But a program with hundreds must leave time for the rest.
     */
    if (hunt->has_news)
        record->spent -= job->charged / 4 * 3;
}

static void finish_hunt(Job *job)
{
    Hunt *hunt = job->context;
    SweptProgram *program = hunt->turn.program;
    VECTOR_EACH (test, &hunt->tests)
        (*test)->planned -= hunt->turn.catches_up ? hunt->attempts : 0;
    /* Otherwise a check has shown meanwhile that the program does not work in that sandbox. */
    if (hunt->level == program->level && program->why_dropped == NULL) {
        job_read_events(job, &job->files, take_event, hunt);
        judge_ending(hunt);
        if (hunt->is_traced)
            learn_traits(hunt);
    }
    program->has_shown_all_tests |=
        hunt->kind == &meeting && job->child.end.wait_status == 0 && job->stopped_at == 0;
    keep_record(hunt);
    program->needs_review = true;
}

static bool has_unknown_traits(TestList tests)
{
    VECTOR_EACH (test, &tests) {
        if (!(*test)->is_traced)
            return true;
    }
    return false;
}

void hunt_start(Sweep *sweep, Turn turn)
{
    SweptProgram *program = turn.program;
    Job *job = job_new(sweep, JOB_HUNT, program);
    if (job == NULL)
        return;
    Hunt *hunt = arena_alloc(&job->arena, 1, sizeof *hunt);
    *hunt = (Hunt){
        sweep, job, turn, &kinds[turn.kind], program->level, .seed = random_next(&sweep->random) >> 32};
    if (hunt->kind->company == COMPANY_WIDE && !turn.catches_up && !program->has_met_neighbours) {
        program->has_met_neighbours = true;
        hunt->kind = &meeting;
    }
    choose(hunt);
    if (hunt->kind->repetition == REPEAT_STARTS)
        hunt->attempts = 1;
    hunt->is_traced = hunt->kind == kinds && has_unknown_traits(hunt->tests);
    Words settings = settings_of(hunt, &job->arena, hunt->seed);
    add_repetition(hunt, &job->arena, &settings);
    if (hunt->is_traced && mknod(job->files.trace, S_IFREG | S_IRUSR | S_IWUSR, 0) == 0)
        words_printf(&job->arena, &settings, VARIABLE_TRACE "=%s", job->files.trace);
    HuntRecord *record = &program->hunts[turn.kind];
    job->activity = arena_printf(&job->arena, "%s %s", hunt->kind->activity, program->name);
    job->finish = finish_hunt;
    job->context = hunt;
    job->demand = hunt_demand(sweep, program, turn.kind);
    job->length = hunt->attempts != 0 ? hunt->cost * (Nanoseconds)hunt->attempts
                                      : clamp_time(turn.length, hunt->cost, INT64_MAX);
    job->length += MILLISECOND;
    job->account = &record->spent;
    if (!job_use_program(job, settings, hunt->only))
        return;
    /* Nobody knows how long those tests take, so none counts as hung. */
    if (hunt->kind == &meeting) {
        job->child.deadline = 0;
        job->demand.processors = 1;
        job->ends_by =
            clamp_time(clock_now() + sweep->request.duration / MEETINGS_IN_DURATION, 0, sweep->deadline);
    }
    job_start(job);
    program->needs_review |= turn.catches_up || hunt->kind == &meeting;
}
