#include "inspect/diagnose/causes/readings.h"

#include <limits.h>
#include <stdlib.h>
#include <string.h>

/* In milliseconds. */
enum { USUAL_MARGIN = 40, LONGEST_MARGIN = 10000, HALF_A_SECOND = 500, WHOLE_SECOND = 1000 };
enum {
    LIKELIEST_TURNS = 2,
    MOST_LEADS = 12,
    NO_READING = INT_MAX,
    JITTER_RUNS_PER_ROUND = 10,
    MOST_FALSE_LEADS = 3
};

typedef struct Turn {
    const char *name; /* of a boundary, or another word that VARIABLE_CLOCK_TURNS takes */
    const char *zone;
    int reading;       /* the first after the turn */
    int age;           /* of the attempt at the reading before, in milliseconds */
    int margin;        /* by which the turn comes later than that */
    const char *stack; /* of that reading, or "" */
} Turn;

typedef Vector(Turn) Turns;

Conditions readings_at_present(void)
{
    return (Conditions){.chaos = "clock", .clock_at = time(NULL)};
}

Trace readings_list(const Study *study, Conditions conditions)
{
    conditions.is_traced = true;
    study->runner->activity = "listing its readings of the clock";
    runner_run(study->runner, &conditions);
    return runner_read_trace(study->runner);
}

static bool has_stack(Trace trace, const char *stack)
{
    VECTOR_EACH (entry, &trace) {
        if (strcmp(entry->stack, stack) == 0)
            return true;
    }
    return false;
}

Trace readings_distinct(const Study *study, Trace trace, TraceKind kind)
{
    Trace distinct = {0};
    VECTOR_EACH (entry, &trace) {
        if (entry->kind == kind && !has_stack(distinct, entry->stack))
            vector_add_in(&study->runner->arena, &distinct, *entry);
    }
    return distinct;
}

static void add_turn(const Study *study, Turns *turns, Trace readings, size_t after)
{
    const TraceEntry *next = &readings.items[after < readings.count ? after : after - 1];
    const int number = next->number + (after == readings.count);
    const TraceEntry *before =
        after > 0 && readings.items[after - 1].number == number - 1 ? &readings.items[after - 1] : next;
    VECTOR_EACH (known, turns) {
        if (known->reading == number)
            return;
    }
    const int age = (int)strtol(before->value, NULL, 10);
    vector_add_in(
        &study->runner->arena, turns,
        (Turn){.reading = number, .age = age, .margin = USUAL_MARGIN + age / 10, .stack = next->stack});
}

/*
 * A turn before each reading. A test most often compares its first two readings or its last with an earlier
 * one, and after those come the readings from lines that have not had a turn.
 */
static Turns turns_between(const Study *study, Trace trace, TraceKind kind)
{
    Trace readings = {0};
    VECTOR_EACH (entry, &trace) {
        if (entry->kind == kind && entry->number > 0)
            vector_add_in(&study->runner->arena, &readings, *entry);
    }
    Turns turns = {0};
    if (readings.count == 0)
        return turns;
    add_turn(study, &turns, readings, 1);
    add_turn(study, &turns, readings, readings.count - 1);
    for (size_t i = 1; i < readings.count; i++) {
        if (!has_stack((Trace){.items = readings.items, .count = i}, readings.items[i].stack))
            add_turn(study, &turns, readings, i);
    }
    for (size_t i = 0; i <= readings.count; i++)
        add_turn(study, &turns, readings, i);
    return turns;
}

/* Files and other programs see the time without a reading that could wait, so the turn must come by itself.
 */
static void add_turns_without_readings(const Study *study, Turns *turns)
{
    const int length = (int)(study->of[ALONE].shortest_duration / MILLISECOND);
    const int step = length / MOST_LEADS > USUAL_MARGIN / 2 ? length / MOST_LEADS : USUAL_MARGIN / 2;
    for (int age = step; (study->traits & (TRAIT_FILES | TRAIT_CHILDREN)) != 0 && age < length; age += step)
        vector_add_in(&study->runner->arena, turns, (Turn){.reading = NO_READING, .age = age, .stack = ""});
}

static bool is_monotonic(const Turn *turn)
{
    return strcmp(turn->name, TURN_OF_MONOTONIC) == 0;
}

static Conditions turning(const Study *study, const Turn *turn, int miss)
{
    Conditions conditions = {.chaos = "clock",
                             .stall =
                                 (turn->margin + (is_monotonic(turn) ? 2 * WHOLE_SECOND : 0)) * MILLISECOND};
    if (turn->zone != NULL)
        conditions_set(&conditions, "TZ", turn->zone);
    conditions_set(&conditions, VARIABLE_CLOCK_TURNS,
                   arena_printf(&study->runner->arena, miss != 0 ? "%s:%d:%d:%d" : "%s:%d:%d", turn->name,
                                turn->age + turn->margin, turn->reading, miss));
    return conditions;
}

/* A busy machine can make the test miss the turn, which then gets a wider margin. */
static bool fails_at(const Study *study, Turn *turn)
{
    for (;; turn->margin = 2 * turn->margin + 1) {
        Conditions conditions = turning(study, turn, 0);
        conditions.is_traced = true;
        const Outcome outcome = study_screen(study, CLOCK_TURNS, conditions);
        if (outcome != PASSED || turn->margin > LONGEST_MARGIN || study_is_overdue(study) ||
            !trace_has(runner_read_trace(study->runner), TRACE_MISSED_TURN))
            return outcome == FAILED;
    }
}

static bool differs(const Study *study, const char *label, Conditions suspect, const char *control_label,
                    Conditions control)
{
    Experiment *without = study_design(study, WITHOUT_SUSPECT, control_label, control);
    Experiment *with = study_design(study, WITH_SUSPECT, label, suspect);
    with->requirement = TENFOLD_DIFFERENCE;
    return study_confirm(study, with, without) && outcome_gained(with) == FAILED;
}

/* The controls wait just as long, on either side of the boundary. That rules out a deadline and a seed. */
static bool confirm_turn(const Study *study, const Turn *turn, const char *label)
{
    const int just_after = (turn->age + turn->margin) % WHOLE_SECOND + 100;
    bool passes_after = false;
    for (int i = 0; i < 3 && !passes_after; i++)
        passes_after = study_screen(study, CLOCK_TURNS, turning(study, turn, just_after)) == PASSED;
    return passes_after && differs(study, label, turning(study, turn, 0), "alone, half a second before that",
                                   turning(study, turn, -HALF_A_SECOND));
}

static bool conclude(const Study *study, const char *boundary, const char *stack, const char *explanation,
                     const char *remedy)
{
    study->diagnosis->boundary = boundary;
    study->diagnosis->place = place_of_stack(&study->runner->arena, stack);
    return study_conclude_from(study, &study->of[WITH_SUSPECT], &study->of[WITHOUT_SUSPECT],
                               &(Design){.cause = CAUSE_CLOCK, .explanation = explanation, .remedy = remedy});
}

static bool explain_boundary(const Study *study, const Turn *turn)
{
    Arena *arena = &study->runner->arena;
    return confirm_turn(study, turn,
                        arena_printf(arena, "alone, while the clock passes a %s boundary", turn->name)) &&
           conclude(
               study, turn->name, turn->stack,
               arena_printf(arena, "It fails when the wall clock passes a %s boundary while it runs.",
                            turn->name),
               "Read the clock once and pass the value on, or accept any time between a reading before and a "
               "reading after. Measure durations with CLOCK_MONOTONIC.");
}

/* A new year is a new month, day, hour, minute and second too, so only its failure calls for trying those. */
static bool try_turn(const Study *study, Turn turn, Boundary boundary)
{
    turn.name = boundary_name(boundary);
    if (!fails_at(study, &turn))
        return false;
    Turn smaller = turn;
    for (Boundary each = BOUNDARY_SECOND; boundary == BOUNDARY_YEAR && each < boundary; each++) {
        smaller.name = boundary_name(each);
        if (fails_at(study, &smaller))
            return explain_boundary(study, &smaller);
    }
    return explain_boundary(study, &turn);
}

static Turns wall_turns(const Study *study)
{
    const Trace trace = readings_list(study, readings_at_present());
    Turns turns = turns_between(study, trace, TRACE_WALL_READING);
    if (trace_has(trace, TRACE_CLOCK))
        add_turns_without_readings(study, &turns);
    return turns;
}

bool readings_try_boundary(const Study *study, Boundary boundary, const char *zone)
{
    const Turns turns = wall_turns(study);
    for (size_t i = 0; i < turns.count && (i < LIKELIEST_TURNS || !study_is_overdue(study)); i++) {
        turns.items[i].zone = zone;
        if (try_turn(study, turns.items[i], boundary))
            return true;
    }
    return false;
}

static bool try_lag(const Study *study, Turn turn)
{
    Turn whole = turn;
    whole.name = boundary_name(BOUNDARY_SECOND);
    turn.name = TURN_BEFORE_TICK;
    /* The moment can end between two readings, so the likeliest turns get a second run. */
    bool fails = fails_at(study, &turn);
    if (!fails && study->diagnosis->turns_tried < LIKELIEST_TURNS)
        fails = fails_at(study, &turn);
    whole.margin = turn.margin;
    return fails &&
           differs(study, "alone, while the coarse clock lags a second behind", turning(study, &turn, 0),
                   "alone, when both clocks have passed that second", turning(study, &whole, 0)) &&
           conclude(study, whole.name, turn.stack,
                    "It compares two wall clocks. time() and the times of files lag up to a few milliseconds "
                    "behind gettimeofday() and clock_gettime(), and it fails when only those have reached a "
                    "new second.",
                    "Use one clock for all readings that it compares, or allow a second between the two.");
}

bool readings_try_wall_turns(const Study *study)
{
    const Turns turns = wall_turns(study);
    unsigned *tried = &study->diagnosis->turns_tried;
    for (; *tried < turns.count && (*tried < LIKELIEST_TURNS || !study_is_overdue(study)); ++*tried) {
        const Turn turn = turns.items[*tried];
        if (try_turn(study, turn, BOUNDARY_YEAR) || (turn.reading != NO_READING && try_lag(study, turn)))
            return true;
    }
    return false;
}

bool readings_try_monotonic_turn(const Study *study)
{
    const Trace trace = readings_list(study, readings_at_present());
    const Turns turns = turns_between(study, trace, TRACE_MONOTONIC_READING);
    const size_t lines = readings_distinct(study, trace, TRACE_MONOTONIC_READING).count;
    for (size_t i = 0;
         i < turns.count && i < lines && i < study->runner->request.rounds && !study_is_overdue(study); i++) {
        Turn turn = turns.items[i];
        turn.name = TURN_OF_MONOTONIC;
        if (fails_at(study, &turn) &&
            confirm_turn(study, &turn, "alone, while the monotonic clock passes a second"))
            return conclude(study, boundary_name(BOUNDARY_SECOND), turn.stack,
                            "It fails when the monotonic clock passes a whole second while it runs.",
                            "Take seconds and nanoseconds together when you add, subtract or compare times.");
    }
    return false;
}

static Conditions jittering(uint64_t seed, const char *scale)
{
    Conditions conditions = designs[CLOCK_JITTER].experiment.conditions;
    conditions.seed = seed;
    conditions.fixes_seed = true;
    conditions_set(&conditions, VARIABLE_CLOCK_JITTER, scale);
    return conditions;
}

/* Counts how many of these runs with one seed fail, until one passes. */
static size_t failures_with(const Study *study, uint64_t seed, const char *const *scales, size_t count)
{
    size_t failures = 0;
    while (failures < count &&
           study_screen(study, REPLAYED_DELAYS, jittering(seed, scales[failures])) == FAILED)
        failures++;
    return failures;
}

static const char *last_stack(Trace trace)
{
    const char *stack = "";
    VECTOR_EACH (entry, &trace) {
        if (entry->kind == TRACE_WALL_READING || entry->kind == TRACE_MONOTONIC_READING)
            stack = entry->stack;
    }
    return stack;
}

/* If longer delays fail too, it misses a deadline, and the search for pauses can say where. */
static bool explain_jitter(const Study *study, uint64_t failing, uint64_t passing)
{
    static const char *const same[] = {"1", "1"};
    static const char *const longer[] = {"3", "5", "7"};
    return failures_with(study, failing, same, COUNT_OF(same)) == COUNT_OF(same) &&
           failures_with(study, failing, longer, COUNT_OF(longer)) < COUNT_OF(longer) &&
           differs(study, "alone, with the times between readings of a run that failed",
                   jittering(failing, "1"), "alone, with those of a run that passed",
                   jittering(passing, "1")) &&
           conclude(
               study, NULL, last_stack(readings_list(study, jittering(failing, "1"))),
               "It fails when certain times lie between two readings of the clock, and passes with shorter "
               "and longer ones.",
               "Look at the elapsed time that fails, which the command below replays. Allow for rounding "
               "where it is converted or compared.");
}

bool readings_try_jitter(const Study *study)
{
    Experiment *single = &study->of[CLOCK_JITTER];
    Experiment *many = &study->of[MANY_DELAYS];
    uint64_t passing = 0;
    unsigned false_leads = 0;
    for (uint64_t runs = 0; runs < JITTER_RUNS_PER_ROUND * study_rounds(study) &&
                            false_leads < MOST_FALSE_LEADS && !study_is_overdue(study);) {
        Experiment *next =
            passing != 0 && false_leads == 0 && study_gains_from_snapshots(study) ? many : single;
        const Count before = next->count;
        if (experiment_run(study->runner, next) == PASSED && next == single)
            passing = single->conditions.seed;
        runs += next->count.runs > before.runs ? next->count.runs - before.runs : 1;
        if (next->count.failures == before.failures || passing == 0)
            continue;
        if (explain_jitter(study, next->failing_seed, passing))
            return true;
        false_leads++;
    }
    return false;
}
