/*
 * The programs take turns, one at a time, so that they cannot disturb each other. The first turns are short,
 * which finds the frequent failures early and leaves time to diagnose them. Turns then grow, and slower tests
 * come to fit in them.
 */
#include "inspect/sweep/schedule.h"

#include "inspect/sweep/diagnosis.h"
#include "inspect/sweep/hunt.h"

#define SHORTEST_TURN (20 * MILLISECOND)
#define LONGEST_FIRST_TURN (250 * MILLISECOND)
#define SHORTEST_DIAGNOSIS (500 * MILLISECOND)
#define LONGEST_DIAGNOSIS (90 * SECOND)
#define LONGEST_RESERVE (20 * SECOND)

/* As parts of a program's share of the time. */
enum { FIRST_TURNS_IN_SHARE = 64, SLOW_TURNS_IN_SHARE = 16, LONGEST_TURNS_IN_SHARE = 8 };
/* As parts of the whole duration. The reserve, at the end, is for diagnoses. */
enum { RESERVES_IN_DURATION = 6, AMPLE_DIAGNOSES_IN_DURATION = 10 };

static Nanoseconds clamp(Nanoseconds value, Nanoseconds least, Nanoseconds most)
{
    return value < least ? least : value > most ? most : value;
}

static Nanoseconds time_left(const Sweep *sweep)
{
    return sweep->interruption != 0 ? 0 : sweep->deadline - clock_now();
}

/* Picks from the program whose diagnoses have had the least time, so that one with many faults does not crowd
 * out the others. */
static Suspect *next_suspect(Sweep *sweep, Nanoseconds *waiting)
{
    Suspect *next = NULL;
    *waiting = 0;
    for (size_t i = 0; i < sweep->suspects.count; i++) {
        Suspect *suspect = &sweep->suspects.items[i];
        if (suspect->finding != NULL)
            continue;
        ++*waiting;
        if (next == NULL || suspect->program->in_diagnoses < next->program->in_diagnoses)
            next = suspect;
    }
    return next;
}

/* Each suspect gets an even share of the time left, with one share held back for later suspects unless this
 * is the end. A share is never below `ample`, because a few answers are worth more than many that were cut
 * short. */
static void diagnose_suspects(Sweep *sweep, bool is_the_end)
{
    const Nanoseconds ample =
        clamp(sweep->request.duration / AMPLE_DIAGNOSES_IN_DURATION, SHORTEST_DIAGNOSIS, LONGEST_DIAGNOSIS);
    Nanoseconds waiting = 0;
    for (Suspect *suspect;
         time_left(sweep) >= SHORTEST_DIAGNOSIS && (suspect = next_suspect(sweep, &waiting)) != NULL;) {
        const Nanoseconds began = clock_now();
        const Nanoseconds share = clamp(time_left(sweep) / (waiting + !is_the_end), ample, LONGEST_DIAGNOSIS);
        suspect_diagnose(sweep, suspect, clamp(time_left(sweep), SHORTEST_DIAGNOSIS, share));
        suspect->program->in_diagnoses += clock_now() - began;
    }
}

/* Gives every program one turn of each kind. False when none had a test that fits. */
static bool hunt_round(Sweep *sweep, Nanoseconds length, Nanoseconds share, Nanoseconds reserve)
{
    bool has_run = false;
    for (size_t i = 0; i < HUNT_KINDS * sweep->programs.count && time_left(sweep) > reserve; i++) {
        const Nanoseconds left = time_left(sweep) - reserve;
        const Turn turn = {clamp(length, 0, left),
                           clamp(clamp(share / SLOW_TURNS_IN_SHARE, length, INT64_MAX), 0, left)};
        has_run |= hunt_turn(sweep, sweep->programs.items[i % sweep->programs.count], turn);
    }
    return has_run;
}

void schedule_spend_time(Sweep *sweep)
{
    const Nanoseconds duration = sweep->request.duration;
    const Nanoseconds share = duration / (Nanoseconds)(sweep->programs.count > 0 ? sweep->programs.count : 1);
    const Nanoseconds reserve = clamp(duration / RESERVES_IN_DURATION, 0, LONGEST_RESERVE);
    sweep->deadline = clock_now() + duration;
    Nanoseconds turn = clamp(share / FIRST_TURNS_IN_SHARE, SHORTEST_TURN, LONGEST_FIRST_TURN);
    while (time_left(sweep) > reserve) {
        const bool has_run = hunt_round(sweep, turn, share, reserve);
        if (!has_run && turn > duration)
            break;
        if (!has_run || 2 * turn <= share / LONGEST_TURNS_IN_SHARE)
            turn *= 2;
        if (time_left(sweep) > reserve)
            diagnose_suspects(sweep, false);
    }
    diagnose_suspects(sweep, true);
    for (size_t i = 0; i < sweep->suspects.count; i++) {
        if (sweep->suspects.items[i].finding == NULL)
            suspect_leave_unexplained(
                &sweep->suspects.items[i],
                sweep->interruption != 0
                    ? "The sweep was interrupted before it was diagnosed."
                    : "No time was left to diagnose it; a longer --duration gives it some.");
    }
}
