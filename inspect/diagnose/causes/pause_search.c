/*
 * A hold costs little, since it ends when the other threads wait. So a sweep holds one thread at all of its
 * points in one run, which finds whatever needs that thread to be late. It misses a race that needs another
 * thread to arrive inside a window, as that one has gone by during an earlier hold. Single points, random
 * samples and hunts find those.
 */
#include "inspect/diagnose/causes/pause_search.h"

#include "preload/base/table.h"

#include <inttypes.h>
#include <limits.h>

#define SHORT_PAUSE (10 * MILLISECOND)
#define LONGEST_PAUSE (2 * SECOND)
#define SHORTEST_HUNT (300 * MILLISECOND)

enum {
    LISTING_RUNS = 3,
    MOST_SINGLE_THREADS = 8,
    MOST_SWEEPS = 64,
    LATER_PASSES = 40,
    MOST_LIST_RUNS = 48,
    MOST_EMPTY_RUNS = 3,
    MOST_RULE_BYTES = 100 * 1000, /* a variable holds 128 KiB */
    RULE_BYTES = 40,              /* besides the module's name */
};

typedef enum PointSet {
    OF_PROGRAM = 1, /* its calls, and its uses of memory that another thread was seen to use */
    OF_LIBRARIES = 2,
    UNSHARED = 4, /* as far as one run shows */
    STARTS = 8,
    CONFLICTS = 16, /* the user's uses of memory that another thread uses too, where one of them writes */
    RETURNS = 32,   /* from the program's calls */
} PointSet;

typedef enum Method { SWEEP, SAMPLE, HUNT, ONE_BY_ONE, REPLAY } Method;

typedef struct Strategy {
    Method method;
    unsigned cost; /* it gets less of the time for a higher one */
    unsigned sets;
    uint16_t thread;
    uint16_t first_pass;
    uint16_t last_pass;
    Nanoseconds length;
    Nanoseconds spent;
    PauseRules list; /* to try one by one */
    size_t runs_made;
    size_t empty_runs;
    bool is_done;
} Strategy;

typedef struct Candidate {
    size_t position; /* in `points` */
    unsigned sets;
    unsigned passes;
    uint64_t swept; /* a bit for each strategy */
} Candidate;

struct PauseSearch {
    Sightings points;
    Vector(Candidate *) candidates;
    PauseRules stalls;
    Vector(Strategy) strategies;
    Nanoseconds run_time;
    uint64_t random_runs; /* since the search was last taken up */
};

typedef Table(Candidate) CandidateTable;
typedef Table(bool) KeySet;

typedef struct WordUse {
    uint16_t thread;
    bool is_shared;
    bool is_written;
} WordUse;

static unsigned sets_of(const Sighting *sighting, const WordUse *use)
{
    const PointKind kind = sighting->rule.kind;
    const bool is_of_program = sighting->origin == CODE_OF_PROGRAM;
    const bool is_shared = sighting->touched != 0 && use->is_shared;
    if (sighting->is_alone)
        return 0;
    if (kind == POINT_START)
        return STARTS;
    if (kind != POINT_AFTER_CALL && kind != POINT_BEFORE_CALL && !is_shared)
        return UNSHARED;
    return (is_of_program ? OF_PROGRAM : OF_LIBRARIES) |
           (is_shared && use->is_written && sighting->origin != CODE_INSTALLED ? CONFLICTS : 0) |
           (is_of_program && kind == POINT_AFTER_CALL ? RETURNS : 0);
}

static void add_points(PauseSearch *search, Sightings sightings, CandidateTable *known, Arena *arena)
{
    Arena scratch = {0};
    Table(WordUse) words = {0};
    VECTOR_EACH (sighting, &sightings) {
        WordUse *use = table_get(&words, key_mix(0, sighting->touched / sizeof(uint64_t)), &scratch);
        use->is_shared |= use->thread != 0 && use->thread != sighting->rule.thread;
        use->thread = sighting->rule.thread;
        use->is_written |= sighting->writes && !sighting->is_alone;
    }
    VECTOR_EACH (sighting, &sightings) {
        if (sighting->event != LOGGED_PASS)
            continue;
        Candidate *candidate = table_get(known, pause_rule_key(&sighting->rule), arena);
        if (candidate->passes == 0) {
            candidate->position = search->points.count;
            vector_add_in(arena, &search->points, *sighting);
            vector_add_in(arena, &search->candidates, candidate);
        }
        candidate->sets |=
            sets_of(sighting, table_find(&words, key_mix(0, sighting->touched / sizeof(uint64_t))));
        candidate->passes = sighting->rule.first_pass > candidate->passes ? sighting->rule.first_pass
                            : candidate->passes > 0                       ? candidate->passes
                                                                          : 1;
    }
    table_release(&words);
    arena_release(&scratch);
}

static bool is_better_for_a_stall(const Sighting *point, const Sighting *other)
{
    return point->origin != other->origin ? point->origin < other->origin
                                          : point->stack_top > other->stack_top;
}

/* One for each stretch between two uses of time by a thread: its outermost call, which says most to the user.
 */
static PauseRules find_stalls(Sightings sightings, Arena *arena)
{
    typedef struct Stretch {
        const Sighting *best;
    } Stretch;
    Table(Stretch *) of_thread = {0};
    Vector(Stretch *) stretches = {0};
    VECTOR_EACH (sighting, &sightings) {
        Stretch **current = table_get(&of_thread, key_mix(0, sighting->rule.thread), arena);
        if (sighting->follows_time)
            *current = *vector_add_in(arena, &stretches, arena_alloc(arena, 1, sizeof(Stretch)));
        if (*current != NULL && sighting->event == LOGGED_PASS && sighting->rule.kind == POINT_AFTER_CALL &&
            sighting->origin != CODE_INSTALLED &&
            ((*current)->best == NULL || is_better_for_a_stall(sighting, (*current)->best)))
            (*current)->best = sighting;
    }
    PauseRules stalls = {0};
    VECTOR_EACH (stretch, &stretches) {
        const Sighting *best = (*stretch)->best;
        if (best == NULL)
            continue;
        PauseRule *stall = vector_add_in(arena, &stalls, best->rule);
        stall->first_pass = stall->last_pass = best->pass_of_all;
        stall->is_stall = true;
    }
    table_release(&of_thread);
    return stalls;
}

static PauseRule rule_of(const PauseSearch *search, const Candidate *candidate)
{
    return search->points.items[candidate->position].rule;
}

static bool belongs_to(const PauseSearch *search, const Candidate *candidate, const Strategy *strategy)
{
    const unsigned thread = rule_of(search, candidate).thread;
    return (candidate->sets & strategy->sets) != 0 && candidate->passes >= strategy->first_pass &&
           (strategy->method != SWEEP || thread == strategy->thread ||
            (strategy->thread == ANY_OTHER_THREAD && thread != OWN_THREAD));
}

/* Unless it would have no point. */
static void add_strategy(PauseSearch *search, Arena *arena, Strategy strategy)
{
    strategy.first_pass = strategy.first_pass > 0 ? strategy.first_pass : 1;
    strategy.last_pass = strategy.last_pass > 0 ? strategy.last_pass : 1;
    /* So that the dearer ones do not all come first. */
    strategy.spent = (strategy.cost - 1) * search->run_time / strategy.cost;
    bool has_points = strategy.list.count > 0;
    VECTOR_EACH (candidate, &search->candidates)
        has_points |= belongs_to(search, *candidate, &strategy);
    if (has_points && search->strategies.count < MOST_SWEEPS)
        vector_add_in(arena, &search->strategies, strategy);
}

static void add_sweeps(PauseSearch *search, Arena *arena, Strategy sweep, unsigned single_threads)
{
    for (unsigned thread = ANY_OTHER_THREAD; thread < FIRST_NEW_THREAD + single_threads; thread++) {
        sweep.thread = (uint16_t)thread;
        /* Those of the single threads together get as much time as one of the others. */
        sweep.cost *= thread == FIRST_NEW_THREAD ? single_threads : 1;
        add_strategy(search, arena, sweep);
    }
}

/* Threads that pass the same point get one rule, so that none of them gets ahead there. */
static PauseRules points_in(const PauseSearch *search, PointSet set, Arena *arena)
{
    PauseRules list = {0};
    KeySet taken = {0};
    VECTOR_EACH (candidate, &search->candidates) {
        PauseRule rule = rule_of(search, *candidate);
        rule.thread = rule.thread == OWN_THREAD ? OWN_THREAD : ANY_OTHER_THREAD;
        rule.first_pass = rule.last_pass = 1;
        if (((*candidate)->sets & set) == 0 || table_find(&taken, pause_rule_key(&rule)) != NULL)
            continue;
        *table_get(&taken, pause_rule_key(&rule), arena) = true;
        vector_add_in(arena, &list, rule);
    }
    table_release(&taken);
    return list;
}

static void plan(PauseSearch *search, const PauseTrial *trial, Arena *arena)
{
    unsigned made = 0;
    VECTOR_EACH (point, &search->points)
        made += point->rule.kind == POINT_START;
    const unsigned singles = made < 2 ? 0 : made < MOST_SINGLE_THREADS ? made : MOST_SINGLE_THREADS;
    const unsigned meetings = OF_PROGRAM | OF_LIBRARIES;
    if ((trial->study->traits & SIGN_FAILED_UNDER_PAUSES) != 0)
        add_strategy(search, arena, (Strategy){REPLAY, .cost = 1, .sets = meetings | UNSHARED | STARTS});
    const Strategy later = {.first_pass = 2, .last_pass = LATER_PASSES};
    add_sweeps(search, arena, (Strategy){.cost = 1, .sets = OF_PROGRAM, .length = PAUSE_BOUND}, singles);
    add_sweeps(search, arena, (Strategy){.cost = 2, .sets = OF_LIBRARIES, .length = SHORT_PAUSE}, singles);
    add_strategy(search, arena, (Strategy){.cost = 2, .sets = STARTS, .length = PAUSE_BOUND});
    add_sweeps(search, arena,
               (Strategy){SWEEP, 2, OF_PROGRAM, .first_pass = later.first_pass, later.last_pass, SHORT_PAUSE},
               0);
    add_strategy(search, arena,
                 (Strategy){ONE_BY_ONE, .list = points_in(search, CONFLICTS, arena), .cost = 1,
                            .length = PAUSE_BOUND});
    add_strategy(
        search, arena,
        (Strategy){ONE_BY_ONE, .list = points_in(search, RETURNS, arena), .cost = 3, .length = PAUSE_BOUND});
    add_strategy(search, arena, (Strategy){HUNT, .cost = 2, .sets = meetings | UNSHARED | STARTS});
    add_strategy(search, arena, (Strategy){SAMPLE, .cost = 3, .sets = meetings, .length = PAUSE_BOUND / 4});
    add_strategy(search, arena,
                 (Strategy){ONE_BY_ONE, .list = search->stalls, .cost = 2, .length = COMMON_DELAY});
    add_strategy(search, arena,
                 (Strategy){ONE_BY_ONE, .list = search->stalls, .cost = 4, .length = PAUSE_BOUND});
    add_sweeps(search, arena, (Strategy){.cost = 4, .sets = OF_LIBRARIES | UNSHARED, .length = PAUSE_BOUND},
               0);
    add_sweeps(
        search, arena,
        (Strategy){SWEEP, 4, OF_LIBRARIES, .first_pass = later.first_pass, later.last_pass, SHORT_PAUSE}, 0);
    add_sweeps(search, arena,
               (Strategy){SWEEP, 6, OF_PROGRAM, .first_pass = later.first_pass, later.last_pass, PAUSE_BOUND},
               0);

    /* Longer than the whole test, and so longer than any sleep in it. */
    const Nanoseconds outlasting = 2 * trial->study->of[ALONE].shortest_duration;
    if (trial->is_known_to_fail && outlasting > PAUSE_BOUND)
        add_sweeps(search, arena,
                   (Strategy){.cost = 4,
                              .sets = OF_PROGRAM,
                              .length = outlasting < LONGEST_PAUSE ? outlasting : LONGEST_PAUSE},
                   0);
}

PauseSearch *pause_search_begin(const PauseTrial *trial)
{
    Runner *runner = trial->study->runner;
    Arena *arena = &runner->arena;
    PauseSearch *search = arena_alloc(arena, 1, sizeof *search);
    CandidateTable known = {0};
    runner->activity = "listing the places for a pause";
    /* A run that fails may not get far. */
    for (int i = 0; i < LISTING_RUNS; i++) {
        const Nanoseconds began = clock_now();
        const PauseRun run = pause_run(trial, pause_conditions(trial, (PauseRules){0}), LOG_POINTS, arena);
        search->run_time = clock_now() - began;
        add_points(search, run.sightings, &known, arena);
        const PauseRules stalls = find_stalls(run.sightings, arena);
        search->stalls = stalls.count > search->stalls.count ? stalls : search->stalls;
        if (run.outcome != FAILED)
            break;
    }
    table_release(&known);
    /* Slowed by breakpoints as they were, those runs say nothing about the test. */
    trial->study->of[PAUSES_AT_EACH_PLACE] = designs[PAUSES_AT_EACH_PLACE].experiment;
    plan(search, trial, arena);
    return search;
}

static uint64_t bit_of(const PauseSearch *search, const Strategy *strategy)
{
    return UINT64_C(1) << (strategy - search->strategies.items);
}

static PauseRule swept_rule(PauseRule rule, const Strategy *strategy)
{
    rule.thread = strategy->thread;
    rule.first_pass = strategy->first_pass;
    rule.last_pass = strategy->last_pass;
    rule.length = strategy->length;
    return rule;
}

static bool *member_for(KeySet *set, PauseRule rule, const Strategy *strategy, Arena *arena)
{
    rule.thread = strategy->thread;
    return table_get(set, pause_rule_key(&rule), arena);
}

static PauseRules rules_of_sweep(const PauseSearch *search, const Strategy *strategy, Arena *arena)
{
    PauseRules rules = {0};
    KeySet taken = {0};
    size_t bytes = 0;
    VECTOR_EACH (candidate, &search->candidates) {
        const PauseRule rule = rule_of(search, *candidate);
        if (((*candidate)->swept & bit_of(search, strategy)) != 0 ||
            !belongs_to(search, *candidate, strategy))
            continue;
        bool *is_taken = member_for(&taken, rule, strategy, arena);
        bytes += *is_taken ? 0 : span_length(rule.module) + RULE_BYTES;
        if (!*is_taken && bytes < MOST_RULE_BYTES)
            vector_add_in(arena, &rules, swept_rule(rule, strategy));
        *is_taken = true;
    }
    table_release(&taken);
    return rules;
}

/* The run's time for pauses may have been used up, or it may have failed, before it reached all the points.
 */
static void note_swept(PauseSearch *search, Strategy *strategy, PauseRules rules, const PauseRun *run,
                       Arena *arena)
{
    KeySet served = {0};
    Nanoseconds paused = 0;
    VECTOR_EACH (sighting, &run->sightings) {
        *member_for(&served, sighting->rule, strategy, arena) = true;
        paused += sighting->rule.length;
    }
    /* It may have failed by itself before it got to any of them. */
    strategy->empty_runs += run->sightings.count == 0;
    const bool had_room = run->outcome == PASSED && paused < (MOST_DECIDING_PAUSES - 1) * PAUSE_BOUND;
    VECTOR_EACH (rule, &rules)
        *member_for(&served, *rule, strategy, arena) |= had_room || strategy->empty_runs >= MOST_EMPTY_RUNS;
    strategy->is_done = true;
    VECTOR_EACH (candidate, &search->candidates) {
        if (*member_for(&served, rule_of(search, *candidate), strategy, arena))
            (*candidate)->swept |= bit_of(search, strategy);
        strategy->is_done &= ((*candidate)->swept & bit_of(search, strategy)) != 0 ||
                             !belongs_to(search, *candidate, strategy);
    }
    table_release(&served);
}

static PauseRules rules_of_sample(const PauseSearch *search, const Strategy *strategy, uint64_t *random,
                                  Arena *arena)
{
    static const unsigned sizes[] = {1, 2, 3, 4, 8, 16, 64};
    const unsigned size = sizes[random_next(random) % COUNT_OF(sizes)];
    const bool holds_starts = random_next(random) % 3 == 0;
    Strategy pool = *strategy;
    size_t count = 0;
    for (pool.sets = random_next(random) % 2 == 0 ? OF_PROGRAM : strategy->sets;;
         pool.sets = strategy->sets) {
        VECTOR_EACH (candidate, &search->candidates)
            count += belongs_to(search, *candidate, &pool);
        if (count > 0)
            break;
    }
    PauseRules rules = {0};
    VECTOR_EACH (candidate, &search->candidates) {
        const bool is_picked = (*candidate)->sets == STARTS ? holds_starts && random_next(random) % 2 == 0
                                                            : belongs_to(search, *candidate, &pool) &&
                                                                  random_next(random) % (count + size) < size;
        if (!is_picked || rules.count * (RULE_BYTES + NAME_MAX) > MOST_RULE_BYTES)
            continue;
        PauseRule *rule = vector_add_in(arena, &rules, rule_of(search, *candidate));
        rule->first_pass = rule->last_pass = (uint16_t)(1 + random_next(random) % (*candidate)->passes);
        rule->length = strategy->length;
    }
    return rules;
}

/* Pauses add up and hide each other, so a run gets several only if there are very many. They are then far
 * apart. */
static PauseRules rules_of_list(Strategy *strategy, Arena *arena)
{
    const PauseRules list = strategy->list;
    const size_t runs = list.count < MOST_LIST_RUNS ? list.count : MOST_LIST_RUNS;
    PauseRules rules = {0};
    for (size_t i = strategy->runs_made++; i < list.count && rules.count < MOST_LIST_RUNS; i += runs)
        vector_add_in(arena, &rules, list.items[i])->length = strategy->length;
    strategy->is_done = strategy->runs_made == runs;
    return rules;
}

/* Attempts from a snapshot, with the pauses that seeds pick. The log is that of the last. */
static Conditions hunting(const PauseSearch *search, const PauseTrial *trial, Strategy *strategy)
{
    Conditions conditions = pause_conditions(trial, (PauseRules){0});
    conditions_set(&conditions, VARIABLE_PAUSE_AT, NULL);
    if (strategy->method == REPLAY) {
        conditions.seed = trial->study->of[AS_SEEN].conditions.seed;
        conditions.fixes_seed = strategy->is_done = true;
        return conditions;
    }
    const Nanoseconds duration = search->run_time > SHORTEST_HUNT ? search->run_time : SHORTEST_HUNT;
    conditions.repetition = FOR_A_SECOND;
    conditions_set(&conditions, "REPEAT_UNTIL", "fail");
    conditions_set(&conditions, "REPEAT_DURATION",
                   arena_printf(&trial->study->runner->arena, "%" PRId64 "ms", duration / MILLISECOND));
    return conditions;
}

static bool is_random(const Strategy *strategy)
{
    return strategy->method == HUNT || strategy->method == SAMPLE;
}

static Strategy *next_strategy(const PauseSearch *search, bool allows_random)
{
    Strategy *next = NULL;
    VECTOR_EACH (strategy, &search->strategies) {
        if (!strategy->is_done && (allows_random || !is_random(strategy)) &&
            (next == NULL || strategy->spent * strategy->cost < next->spent * next->cost))
            next = strategy;
    }
    return next;
}

/* Names each pause by the rule that made it, if any did, since threads and passes differ from run to run. */
static Lead lead_of(Sightings sightings, PauseRules rules, Arena *arena, Arena *scratch)
{
    Table(const PauseRule) given = {0};
    KeySet taken = {0};
    VECTOR_EACH (rule, &rules)
        table_add(&given, pause_rule_key(rule), rule);
    Lead lead = {.delay = longest_delay(sightings)};
    size_t bytes = 0;
    VECTOR_EACH (sighting, &sightings) {
        if (!sighting_is_pause(sighting))
            continue;
        PauseRule exact = sighting->rule;
        PauseRule of_any = exact;
        of_any.thread = ANY_OTHER_THREAD;
        const PauseRule *maker = table_find(&given, pause_rule_key(&exact));
        maker = maker != NULL ? maker : table_find(&given, pause_rule_key(&of_any));
        exact.length = maker != NULL ? maker->length : PAUSE_BOUND / 2;
        exact.module = span_of(arena_string(arena, exact.module.start));
        vector_add_in(arena, &lead.pauses, exact);
        bool *is_taken =
            table_get(&taken, maker != NULL ? pause_rule_key(maker) : key_mix(0, lead.pauses.count), scratch);
        bytes += *is_taken ? 0 : RULE_BYTES + span_length(exact.module);
        if (!*is_taken && bytes < MOST_RULE_BYTES)
            vector_add_in(arena, &lead.rules, maker != NULL ? *maker : exact)->module = exact.module;
        *is_taken = true;
    }
    table_release(&given);
    table_release(&taken);
    return lead;
}

static PauseRules rules_of(const PauseSearch *search, Strategy *strategy, uint64_t *random, Arena *arena)
{
    switch (strategy->method) {
    case SWEEP:
        return rules_of_sweep(search, strategy, arena);
    case SAMPLE:
        return rules_of_sample(search, strategy, random, arena);
    case ONE_BY_ONE:
        return rules_of_list(strategy, arena);
    default:
        return (PauseRules){0};
    }
}

bool pause_search_step(PauseSearch *search, const PauseTrial *trial, Lead *lead)
{
    Runner *runner = trial->study->runner;
    Strategy *strategy = next_strategy(search, search->random_runs < runner->request.rounds);
    search->random_runs = strategy != NULL ? search->random_runs + is_random(strategy) : 0;
    if (strategy == NULL)
        return false;
    Arena scratch = {0};
    const PauseRules rules = rules_of(search, strategy, &runner->random, &scratch);
    const bool is_seeded = strategy->method == HUNT || strategy->method == REPLAY;
    runner->activity = "holding threads up";
    const Nanoseconds began = clock_now();
    const PauseRun run =
        pause_run(trial, is_seeded ? hunting(search, trial, strategy) : pause_conditions(trial, rules),
                  LOG_PAUSES, &scratch);
    strategy->spent += clock_now() - began;
    if (strategy->method == SWEEP && run.outcome != NOT_RUN)
        note_swept(search, strategy, rules, &run, &scratch);
    *lead = run.has_sought_failure ? lead_of(run.sightings, rules, &runner->arena, &scratch) : (Lead){0};
    arena_release(&scratch);
    return run.outcome != NOT_RUN;
}

Sightings pause_search_points(const PauseSearch *search)
{
    return search->points;
}
