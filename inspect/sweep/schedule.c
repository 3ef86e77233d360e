/*
 * Checks come first, then diagnoses, then hunts. Each kind of hunt in each program has a weight, and the one
 * that has had the least time for its weight goes next. The first turns are short, which finds the frequent
 * failures early and leaves time to diagnose them. Turns then grow, and slower tests come to fit in them.
 */
#include "inspect/sweep/schedule.h"

#include "inspect/sweep/between.h"
#include "inspect/sweep/check.h"
#include "inspect/sweep/diagnosis.h"
#include "inspect/sweep/hunt.h"
#include "inspect/sweep/job.h"

#include <math.h>

#define SHORTEST_TURN (20 * MILLISECOND)
#define LONGEST_FIRST_TURN (250 * MILLISECOND)
#define LONGEST_TURN (3 * SECOND)
#define SHORTEST_DIAGNOSIS (500 * MILLISECOND)
#define LONGEST_FIRST_DIAGNOSIS (90 * SECOND)

/* As parts of the time that one kind of hunt can expect in one program. */
enum { FIRST_TURNS_IN_SHARE = 16, LONGEST_TURNS_IN_SHARE = 4, SLOW_TURNS_IN_SHARE = 2 };
enum { OVERHEADS_IN_TURN = 3 };
/* As parts of the whole duration. */
enum { AMPLE_DIAGNOSES_IN_DURATION = 10, PHASES_IN_DURATION = 20 };

typedef struct Schedule {
    Sweep *sweep;
    double total_weight;
    /* As planned, in one processor's time: */
    Nanoseconds in_hunts;
    Nanoseconds in_catching_up;
    Nanoseconds in_extra_diagnoses;
    /* Programs that must run alone get phases of their own, because emptying the machine takes time. */
    bool phase_is_alone;
    Nanoseconds phase_ends;
} Schedule;

typedef enum Step { NOTHING_TO_START, MUST_WAIT, STARTED } Step;

/* A job that only a lock keeps out is passed over. One that needs the whole machine is waited for. */
static bool is_passed_over(const Sweep *sweep, const SweptProgram *program)
{
    return !program->declarations.runs_alone && !pool_allows(sweep, program, program->level);
}

static bool can_start(const Sweep *sweep, const SweptProgram *program, Demand demand)
{
    return pool_has_room(sweep, demand) && pool_allows(sweep, program, program->level);
}

/* Checks. */

/* Moves a suspect on where no job of its own is needed for that. */
static void advance(const Sweep *sweep, Suspect *suspect)
{
    const SweptProgram *program = suspect->program;
    if (suspect->state == SUSPECT_DOUBTED && suspect->test != NULL && suspect->test->has_passed_since)
        suspect_confirm(suspect);
    if (suspect->state == SUSPECT_WAITING && (suspect->test == NULL || !program_can_run(program))) {
        suspect_leave_unexplained(suspect, suspect->test == NULL
                                               ? "The failure belongs to no test that could be diagnosed."
                                               : "Its program could not be started again.");
        suspect->state = suspect->fails_in_checks ? SUSPECT_AWAITS_COMMAND : SUSPECT_SETTLED;
    }
    if (suspect->state == SUSPECT_AWAITS_COMMAND && sweep->second_run == SECOND_RUN_ENDED)
        check_against_command(suspect);
}

static Step start_check(Sweep *sweep)
{
    VECTOR_EACH (item, &sweep->programs) {
        SweptProgram *program = *item;
        if (!program->has_doubts || program->is_being_checked || !program_can_run(program))
            continue;
        const bool is_allowed = pool_allows(sweep, program, program_level_of_check(program));
        if (!is_allowed && !program->declarations.runs_alone)
            continue;
        if (!is_allowed || !pool_has_room(sweep, program->demand))
            return MUST_WAIT;
        check_start(sweep, program);
        return STARTED;
    }
    VECTOR_EACH (suspect, &sweep->suspects) {
        if ((*suspect)->state != SUSPECT_AWAITS_COMMAND || sweep->second_run != SECOND_RUN_NOT_NEEDED)
            continue;
        if (!pool_allows(sweep, NULL, sandbox_best_level()))
            return MUST_WAIT;
        check_start_command(sweep);
        return STARTED;
    }
    return NOTHING_TO_START;
}

/* Diagnoses. */

/* First diagnoses come before later ones, and a program with many faults must not crowd out the others. */
static bool comes_before(const Suspect *first, const Suspect *second)
{
    if ((first->last_limit == 0) != (second->last_limit == 0))
        return first->last_limit == 0;
    if (first->test->is_asked != second->test->is_asked)
        return first->test->is_asked;
    if (first->last_limit != second->last_limit)
        return first->last_limit < second->last_limit;
    return first->program->in_diagnoses < second->program->in_diagnoses;
}

static bool may_be_timing(const Suspect *suspect)
{
    return suspect->may_be_timing && suspect->test->is_asked;
}

static size_t count_diagnoses(const Sweep *sweep, bool only_of_timing)
{
    size_t count = 0;
    VECTOR_EACH (job, &sweep->pool.running) {
        if ((*job)->kind == JOB_DIAGNOSIS)
            count += !only_of_timing || may_be_timing((*job)->context);
    }
    return count;
}

static Nanoseconds usual_diagnosis(const Sweep *sweep, Nanoseconds guess)
{
    return sweep->diagnosis_count > 0 ? sweep->in_diagnoses / (Nanoseconds)sweep->diagnosis_count : guess;
}

/*
 * Diagnoses get half of the processors while there is something to hunt, and all when those would not do for
 * the suspects that wait. A limit is never below `ample`, because a few answers are worth more than many that
 * were cut short. Going on with diagnoses, and those of tests that were not asked for, take at most a quarter
 * of the machine from the hunts.
 */
static Step start_diagnosis(Schedule *schedule)
{
    Sweep *sweep = schedule->sweep;
    Suspect *next = NULL;
    Nanoseconds waiting = 0;
    VECTOR_EACH (suspect, &sweep->suspects) {
        if ((*suspect)->state != SUSPECT_WAITING)
            continue;
        waiting += (*suspect)->last_limit == 0;
        if ((next == NULL || comes_before(*suspect, next)) && !is_passed_over(sweep, (*suspect)->program))
            next = *suspect;
    }
    const Nanoseconds left = sweep_time_left(sweep);
    if (next == NULL || left < SHORTEST_DIAGNOSIS)
        return NOTHING_TO_START;
    const Nanoseconds duration = sweep->request.duration;
    const Nanoseconds ample =
        clamp_time(duration / AMPLE_DIAGNOSES_IN_DURATION, SHORTEST_DIAGNOSIS, LONGEST_FIRST_DIAGNOSIS);
    const Nanoseconds processors = sweep->pool.at_first.processors;
    const Nanoseconds half = (processors + 1) / 2;
    const bool has_hunts = schedule->total_weight > 0;
    const bool is_extra = has_hunts && (next->last_limit != 0 || !next->test->is_asked);
    const Nanoseconds slots =
        has_hunts && waiting * usual_diagnosis(sweep, ample) <= left * half ? half : processors;
    if ((Nanoseconds)count_diagnoses(sweep, false) >= slots ||
        (is_extra && schedule->in_extra_diagnoses > (duration - left) / 4 * processors))
        return NOTHING_TO_START;
    if (!can_start(sweep, next->program, diagnosis_demand(sweep, next->program)))
        return MUST_WAIT;
    const Nanoseconds share = left / (waiting + has_hunts > slots ? waiting + has_hunts : slots) * slots;
    const Nanoseconds limit =
        clamp_time(next->last_limit != 0 ? 2 * next->last_limit
                                         : clamp_time(is_extra ? 0 : share, ample, LONGEST_FIRST_DIAGNOSIS),
                   0, left);
    schedule->in_extra_diagnoses += is_extra ? limit : 0;
    diagnosis_start(sweep, next, limit);
    return STARTED;
}

/* Hunts. */

typedef struct Candidates {
    const Schedule *schedule;
    Nanoseconds left;
    bool avoids_load;
    bool keeps_phase;
} Candidates;

static bool may_hunt(const Candidates *candidates, const SweptProgram *program)
{
    return program->weight > 0 && program->why_dropped == NULL &&
           (!candidates->keeps_phase ||
            program->declarations.runs_alone == candidates->schedule->phase_is_alone);
}

/* The lowest goes next. At the start, that is each program's first kind. Negative when it cannot go. */
static double place_in_line(const Candidates *candidates, const SweptProgram *program, size_t kind)
{
    const HuntRecord *record = &program->hunts[kind];
    if (record->test_count == 0 || program->overhead + record->shortest > candidates->left ||
        (candidates->avoids_load && hunt_makes_load(kind)))
        return -1;
    return (double)(record->spent + (Nanoseconds)kind) / hunt_weight(program, kind);
}

static Turn next_regular_turn(const Candidates *candidates)
{
    const Sweep *sweep = candidates->schedule->sweep;
    Turn turn = {0};
    double lowest = 0;
    VECTOR_EACH (program, &sweep->programs) {
        for (size_t kind = 0; kind < HUNT_KINDS && may_hunt(candidates, *program); kind++) {
            const double place = place_in_line(candidates, *program, kind);
            if (place < 0 || (turn.program != NULL && place >= lowest))
                continue;
            if (is_passed_over(sweep, *program))
                break;
            turn = (Turn){.program = *program, .kind = kind};
            lowest = place;
        }
    }
    if (turn.program == NULL)
        return turn;
    const HuntRecord *record = &turn.program->hunts[turn.kind];
    const double price = job_price(sweep, turn.program, hunt_demand(sweep, turn.program, turn.kind));
    const double part = hunt_weight(turn.program, turn.kind) / candidates->schedule->total_weight;
    const Nanoseconds share =
        (Nanoseconds)fmin((double)sweep->request.duration,
                          (double)sweep->request.duration * sweep->pool.at_first.processors * part / price);
    const Nanoseconds first = clamp_time(share / FIRST_TURNS_IN_SHARE, SHORTEST_TURN, LONGEST_FIRST_TURN);
    turn.length =
        clamp_time(record->elapsed, first, clamp_time(share / LONGEST_TURNS_IN_SHARE, first, LONGEST_TURN));
    turn.length = clamp_time(turn.length, OVERHEADS_IN_TURN * turn.program->overhead, candidates->left);
    turn.longest = clamp_time(share / SLOW_TURNS_IN_SHARE + record->elapsed,
                              turn.program->overhead + record->shortest, candidates->left);
    turn.longest = clamp_time(turn.longest, turn.length, candidates->left);
    return turn;
}

/* The quickest tests first, so that as few as possible are left without enough attempts. */
static Turn next_catching_up(const Candidates *candidates)
{
    const Sweep *sweep = candidates->schedule->sweep;
    Turn turn = {.catches_up = true};
    Nanoseconds quickest = candidates->left;
    VECTOR_EACH (item, &sweep->programs) {
        SweptProgram *program = *item;
        if (may_hunt(candidates, program) && program->neediest != NULL &&
            program->overhead + program->neediest->duration < quickest && !is_passed_over(sweep, program)) {
            turn.program = program;
            quickest = program->overhead + program->neediest->duration;
        }
    }
    double lowest = -1;
    for (size_t kind = 0; turn.program != NULL && kind < HUNT_KINDS; kind++) {
        const double place =
            hunt_can_catch_up(turn.program, kind) ? place_in_line(candidates, turn.program, kind) : -1;
        if (place >= 0 && (lowest < 0 || place < lowest)) {
            turn.kind = kind;
            lowest = place;
        }
    }
    turn.length = turn.longest = clamp_time(candidates->left / 4, quickest, candidates->left);
    return lowest >= 0 ? turn : (Turn){0};
}

/* After the first quarter, up to two thirds of the time go to the tests that lack attempts. */
static Turn next_turn(const Candidates *candidates)
{
    const Schedule *schedule = candidates->schedule;
    const bool catches_up = candidates->left < schedule->sweep->request.duration / 4 * 3 &&
                            schedule->in_catching_up / 2 <= schedule->in_hunts;
    const Turn turn = catches_up ? next_catching_up(candidates) : (Turn){0};
    return turn.program != NULL ? turn : next_regular_turn(candidates);
}

static Step start_hunt(Schedule *schedule)
{
    Sweep *sweep = schedule->sweep;
    const Nanoseconds now = clock_now();
    Candidates candidates = {schedule, sweep_time_left(sweep), count_diagnoses(sweep, true) > 0,
                             now < schedule->phase_ends};
    Turn turn = next_turn(&candidates);
    if (turn.program == NULL && candidates.keeps_phase && sweep->pool.running.count == 0) {
        candidates.keeps_phase = false;
        turn = next_turn(&candidates);
    }
    if (turn.program == NULL)
        return NOTHING_TO_START;
    if (!can_start(sweep, turn.program, hunt_demand(sweep, turn.program, turn.kind)))
        return MUST_WAIT;
    if (turn.program->declarations.runs_alone != schedule->phase_is_alone) {
        schedule->phase_is_alone = !schedule->phase_is_alone;
        schedule->phase_ends = now + sweep->request.duration / PHASES_IN_DURATION;
    }
    const Nanoseconds *spent = &turn.program->hunts[turn.kind].spent;
    const Nanoseconds before = *spent;
    hunt_start(sweep, turn);
    *(turn.catches_up ? &schedule->in_catching_up : &schedule->in_hunts) += *spent - before;
    return STARTED;
}

static void review(Schedule *schedule)
{
    Sweep *sweep = schedule->sweep;
    VECTOR_EACH (suspect, &sweep->suspects)
        advance(sweep, *suspect);
    schedule->total_weight = 0;
    VECTOR_EACH (program, &sweep->programs) {
        if ((*program)->needs_review)
            hunts_review(*program);
        for (size_t kind = 0; kind < HUNT_KINDS; kind++)
            schedule->total_weight += hunt_weight(*program, kind);
    }
    /* Such a hunt could only disturb the diagnoses. */
    VECTOR_EACH (job, &sweep->pool.running) {
        if ((*job)->kind == JOB_HUNT && !hunts_have_work((*job)->program))
            (*job)->ends_by = clock_now();
    }
}

static bool start_next(Schedule *schedule)
{
    Sweep *sweep = schedule->sweep;
    review(schedule);
    if (sweep_time_left(sweep) < SHORTEST_TURN || !pool_has_room(sweep, (Demand){0}))
        return false;
    Step step = start_check(sweep);
    if (step == NOTHING_TO_START)
        step = start_diagnosis(schedule);
    if (step == NOTHING_TO_START)
        step = start_hunt(schedule);
    return step == STARTED;
}

void schedule_spend_time(Sweep *sweep)
{
    Schedule schedule = {.sweep = sweep};
    sweep->deadline = clock_now() + sweep->request.duration;
    pool_open(sweep);
    between_start(sweep);
    for (;;) {
        while (start_next(&schedule))
            continue;
        if (sweep->pool.running.count == 0)
            break;
        pool_wait(sweep);
    }
    VECTOR_EACH (program, &sweep->programs)
        hunts_name_gaps(sweep, *program);
    VECTOR_EACH (suspect, &sweep->suspects) {
        if ((*suspect)->state == SUSPECT_AWAITS_COMMAND)
            check_against_command(*suspect);
        suspect_leave_unexplained(
            *suspect, sweep->interruption != 0
                          ? "The sweep was interrupted before it was diagnosed."
                          : "No time was left to diagnose it; a longer --duration gives it some.");
    }
}
