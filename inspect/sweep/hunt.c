#include "inspect/sweep/hunt.h"

#include "inspect/sweep/job.h"
#include "inspect/sweep/progress.h"
#include "preload/contract/patterns/pattern.h"
#include "preload/contract/settings/setting_table.h"
#include "preload/contract/variables.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>

#define SHORTEST_TIMEOUT (3 * SECOND)

enum { TIMEOUT_FACTOR = 10, LONGEST_ONLY_VARIABLE = 2000, MOST_SUSPECTS = 25 };

typedef enum Company {
    COMPANY_ALL,  /* every test that is hunted */
    COMPANY_HALF, /* each of them by chance, which also parts tests that shuffling cannot reach */
    COMPANY_WIDE, /* with the tests that --only leaves out, since one of those may be the culprit */
} Company;

typedef struct HuntKind {
    const char *activity;
    const char *seen_when;
    const char *setting; /* may be NULL */
    Company company;
    bool starts_afresh; /* one attempt for each start of the program, with a new address layout and seeds */
} HuntKind;

static const HuntKind kinds[HUNT_KINDS] = {
    {"shuffling", "in a shuffled order", "SHUFFLE=1", COMPANY_WIDE, false},
    {"disturbing", "under chaos", "CHAOS=all", COMPANY_ALL, false},
    {"starting", "in a plain run", NULL, COMPANY_ALL, true},
    {"thinning out", "when some other tests were left out", NULL, COMPANY_HALF, true},
    {"repeating", "when it was repeated", "SCOPE=test", COMPANY_ALL, false},
    {"varying the environment of", "in another environment", "CHAOS=env", COMPANY_ALL, true},
};

/* One start of the program. */
typedef struct Hunt {
    Sweep *sweep;
    SweptProgram *program;
    const HuntKind *kind;
    Arena arena;
    Text only; /* empty when every test runs */
    size_t test_count;
    Nanoseconds cost; /* of one attempt of all those tests */
    Words settings;

    bool has_run_tests;
    bool has_failure;
    Key last_failed_attempt;
} Hunt;

Nanoseconds hunt_timeout(const Sweep *sweep, const SweptProgram *program)
{
    Nanoseconds longest = 0;
    for (size_t i = 0; i < program->tests.count; i++) {
        const SweptTest *test = program->tests.items[i];
        if (test->has_passed_in_command && test->duration > longest)
            longest = test->duration;
    }
    return sweep->request.timeout != 0 ? sweep->request.timeout
                                       : SHORTEST_TIMEOUT + TIMEOUT_FACTOR * (longest + program->overhead);
}

/* Starts at a random test, so that all get their turn when not all fit. Returns the number that could have
 * run. */
static size_t choose_tests(Hunt *hunt, Nanoseconds longest)
{
    const SweptProgram *program = hunt->program;
    Sweep *sweep = hunt->sweep;
    const size_t first = random_next(&sweep->random) % program->tests.count;
    size_t candidates = 0;
    hunt->cost = program->overhead;
    for (size_t i = 0; i < program->tests.count; i++) {
        const SweptTest *test = program->tests.items[(first + i) % program->tests.count];
        if (test->is_suspect || hunt->cost + test->duration > longest ||
            hunt->only.length + 4 * strlen(test->id) > LONGEST_PATTERN_LIST / 2)
            continue;
        if (candidates++ > 0 && hunt->kind->company == COMPANY_HALF && random_next(&sweep->random) % 2 == 0)
            continue;
        text_add(&hunt->only, hunt->test_count++ > 0 ? ", " : "");
        pattern_add_literal(&hunt->only, test->id);
        hunt->cost += test->duration;
    }
    const bool needs_only = sweep->request.only != NULL && hunt->kind->company != COMPANY_WIDE;
    if (hunt->test_count == program->tests.count && !needs_only)
        text_truncate(&hunt->only, 0);
    return candidates;
}

/* A variable holds only 128 KiB, so a long list goes in a rules file. */
static bool add_selection(Hunt *hunt, Invocation *invocation)
{
    if (hunt->only.length <= LONGEST_ONLY_VARIABLE) {
        if (hunt->only.length > 0)
            words_printf(&hunt->arena, &hunt->settings, SETTING_PREFIX "ONLY=%s", hunt->only.bytes);
        return true;
    }
    const char *path = hunt->sweep->files.rules;
    invocation_set(&hunt->arena, invocation, SETTING_PREFIX "CONFIG", path);
    FILE *rules = fopen(path, "we");
    const bool is_written = rules != NULL && fprintf(rules, "only = %s\n", hunt->only.bytes) > 0;
    return rules != NULL && fclose(rules) == 0 && is_written;
}

/* `settings` are those that someone would need to see a failure again. */
static void add_settings(Hunt *hunt, Nanoseconds length)
{
    Arena *arena = &hunt->arena;
    Words *settings = &hunt->settings;
    const HuntKind *kind = hunt->kind;
    const bool is_of_tests = kind->setting != NULL && strcmp(kind->setting, "SCOPE=test") == 0;
    words_printf(arena, settings, SETTING_PREFIX "TIMEOUT=%" PRId64 "ms",
                 hunt_timeout(hunt->sweep, hunt->program) / MILLISECOND);
    if (kind->setting != NULL) {
        words_printf(arena, settings, SETTING_PREFIX "%s", kind->setting);
        if (!is_of_tests)
            words_printf(arena, settings, SETTING_PREFIX "SEED=%" PRIu64,
                         random_next(&hunt->sweep->random) >> 32);
    }
    if (kind->starts_afresh) {
        words_add(arena, settings, SETTING_PREFIX "ATTEMPTS=1");
        return;
    }
    const size_t units = is_of_tests || hunt->test_count < table_count(&hunt->program->first_test_of_unit)
                             ? hunt->test_count
                             : table_count(&hunt->program->first_test_of_unit);
    words_add(arena, settings, SETTING_PREFIX "CRITERIA=EVERY");
    words_printf(arena, settings, SETTING_PREFIX "DURATION=%" PRId64 "ms",
                 (length - hunt->cost) / (Nanoseconds)units / MILLISECOND + 1);
}

static void count_attempts(Hunt *hunt, const char *id, uint64_t passes, uint64_t others)
{
    SweptTest *test = program_find_test(hunt->program, id);
    hunt->has_run_tests = true;
    if (test == NULL)
        return;
    test->attempts += passes + others;
    test->has_passed_since |= passes > 0;
    hunt->sweep->attempts += passes + others;
}

static void add_suspect(Hunt *hunt, SweptTest *test, json_t *symptom)
{
    Sweep *sweep = hunt->sweep;
    /* More suspects from one program would bury the findings of the others. */
    if (hunt->program->suspect_count >= MOST_SUSPECTS) {
        hunt->program->why_dropped = "still more of its tests fail; sweep it again once these are mended";
        json_decref(symptom);
        return;
    }
    sweep_add_suspect(sweep, (Suspect){hunt->program, test, symptom, hunt->kind->seen_when,
                                       .replay = program_command(sweep, hunt->program, hunt->settings)});
    progress_say("%s: %s failed %s", hunt->program->name, test != NULL ? test->id : "the program",
                 hunt->kind->seen_when);
}

/* Only an attempt's first failure: the others may merely follow from it, and if not, a later turn shows them.
 */
static void take_failure(Hunt *hunt, const Event *failure)
{
    const Key attempt = key_mix(key_of(failure->unit), failure->iteration);
    const bool is_first = attempt != hunt->last_failed_attempt;
    hunt->last_failed_attempt = attempt;
    hunt->has_failure = true;
    SweptTest *test = failure_test(hunt->program, failure);
    const bool is_unasked = test == NULL && hunt->sweep->request.only != NULL;
    if (is_first && !is_unasked &&
        !(test != NULL ? test->is_suspect : hunt->program->has_failed_outside_tests))
        add_suspect(hunt, test, failure_symptom(failure));
}

static void take_event(void *hunt, const Event *event)
{
    if (event->kind == EVENT_TEST_ENDED) {
        const bool has_passed = event->test.result == ATTEMPT_PASSED;
        count_attempts(hunt, event->test.id, has_passed, !has_passed);
    } else if (event->kind == EVENT_ATTEMPTS_FOLDED) {
        VECTOR_EACH (test, &event->folded)
            count_attempts(hunt, test->id, test->passed, test->skipped);
    } else if (event_is_failure(event)) {
        take_failure(hunt, event);
    }
}

static void judge_ending(Hunt *hunt, int wait_status)
{
    SweptProgram *program = hunt->program;
    /* When tests are left out, main() may return an error for that reason alone. */
    const bool is_whole = hunt->only.length == 0 && hunt->sweep->request.only == NULL;
    if (!hunt->has_run_tests && !hunt->has_failure && program->turns == 0) {
        program->why_dropped = "it runs none of its tests outside the command";
    } else if (wait_status != 0 && !hunt->has_failure && is_whole && program->has_ended_well &&
               !program->has_failed_outside_tests) {
        const bool is_crash = WIFSIGNALED(wait_status);
        add_suspect(hunt, NULL,
                    json_pack("{s:s, s:o, s:s, s:i}", "result", is_crash ? "crash" : "error", "message",
                              json_sprintf("the program ended with %s %d, although no test failed",
                                           is_crash ? "signal" : "status",
                                           is_crash ? WTERMSIG(wait_status) : WEXITSTATUS(wait_status)),
                              "file", "", "line", 0));
    }
}

static void run_once(Hunt *hunt, Nanoseconds length)
{
    Sweep *sweep = hunt->sweep;
    SweptProgram *program = hunt->program;
    Arena *arena = &hunt->arena;
    Job job = {.invocation = program->invocation,
               .activity = arena_printf(arena, "%s %s", hunt->kind->activity, program->name)};
    add_settings(hunt, length);
    if (!job_prepare(sweep) || !add_selection(hunt, &job.invocation)) {
        program->why_dropped = "a temporary file could not be written";
        return;
    }
    job_use_library(sweep, arena, &job);
    /* Other turns start the program anew. */
    invocation_set(arena, &job.invocation, VARIABLE_NO_WHOLE_RUNS, "1");
    VECTOR_EACH (setting, &hunt->settings)
        invocation_set(arena, &job.invocation, arena_copy(arena, *setting, strcspn(*setting, "=")),
                       strchr(*setting, '=') + 1);
    /* An empty TMPDIR, unless the command chose one for this program. */
    const char *given = invocation_variable(&program->invocation, "TMPDIR");
    const char *ours = getenv("TMPDIR");
    if (given == NULL || (ours != NULL && strcmp(given, ours) == 0))
        invocation_set(arena, &job.invocation, "TMPDIR", sweep->files.scratch);

    /* A backstop: REPEAT_TIMEOUT does not cover a hang outside the tests, and the tests that --only left out
     * were never timed. */
    const Nanoseconds latest = clock_now() + 4 * length + 2 * hunt_timeout(sweep, program);
    job.deadline = latest < sweep->deadline ? latest : sweep->deadline;
    const ChildEnd end = job_run(sweep, &job);
    job_read_events(sweep, take_event, hunt);
    if (!end.was_stopped)
        judge_ending(hunt, end.wait_status);
}

bool hunt_turn(Sweep *sweep, SweptProgram *program, Turn turn)
{
    const Nanoseconds end = clock_now() + turn.length;
    const HuntKind *kind = &kinds[program->turns % HUNT_KINDS];
    bool has_run = false;
    for (bool goes_on = true; goes_on && program->why_dropped == NULL && sweep->interruption == 0;) {
        Hunt hunt = {.sweep = sweep, .program = program, .kind = kind};
        const size_t candidates = choose_tests(&hunt, turn.longest);
        if (candidates > 0)
            run_once(&hunt, turn.length > hunt.cost ? turn.length : hunt.cost);
        has_run |= candidates > 0;
        goes_on = candidates > 0 && kind->starts_afresh && clock_now() + hunt.cost < end;
        text_release(&hunt.only);
        arena_release(&hunt.arena);
    }
    program->turns += has_run;
    return has_run;
}
