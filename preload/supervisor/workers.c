#include "preload/supervisor/workers.h"

#include "preload/ipc/session.h"

#include <signal.h>
#include <sys/prctl.h>
#include <unistd.h>

Seat *seats;
uint32_t seat_count;

Seat *seat_prepare_first(void)
{
    seats = pages_map(LANE_COUNT * sizeof *seats);
    seat_count = 1;
    seats->lane = session.shared->lanes;
    return seats;
}

Seat *seat_prepare(uint32_t index)
{
    if (seat_count <= index)
        seat_count = index + 1;
    Seat *seat = &seats[index];
    text_truncate(&seat->announced, 0);
    *seat = (Seat){.index = index,
                   .lane = &session.shared->lanes[index],
                   .trial.marks = seat->trial.marks,
                   .capture = seat->capture,
                   .announced = seat->announced,
                   .owner = seat->owner};
    lane_reset(seat->lane);
    return seat;
}

bool seat_is_taken(const Seat *seat)
{
    return seat->process != 0 || seat->snapshot != 0;
}

Seat *seat_prepare_any(void)
{
    uint32_t index = 0;
    while (index < seat_count && (seat_is_taken(&seats[index]) || seats[index].awaits_answer))
        index++;
    return index < LANE_COUNT ? seat_prepare(index) : NULL;
}

bool seat_has_idle_snapshot(const Seat *seat)
{
    return seat->snapshot != 0 && seat->process == 0 && seat->awaits_answer && !seat->is_busy &&
           !seat->is_undone;
}

uint32_t seats_busy(void)
{
    uint32_t busy = 0;
    FOR_EACH_SEAT (seat)
        busy += seat->is_busy;
    return busy;
}

void seat_answer(Seat *seat, const Order *order, const Message *answer)
{
    static const Order go_on = {.action = ACTION_GO_ON};
    static const Message nothing = {.kind = MESSAGE_ANSWER};
    if (seat->awaits_answer)
        lane_answer(seat->lane, seat->request, order != NULL ? order : &go_on,
                    answer != NULL ? answer : &nothing);
    seat->awaits_answer = false;
}

/* The processes that began at a seat since some moment, including orphans that we or a snapshot adopted. */
typedef struct Brood {
    const Seat *seat;
    Birth since;
    pid_t adopter;
} Brood;

static bool is_in_brood(const ProcessInfo *process, const void *context)
{
    const Brood *brood = context;
    if (process->parent == 0 || birth_is_before(process->birth, brood->since) ||
        (process->parent != brood->seat->process && process->parent != brood->adopter))
        return false;
    FOR_EACH_SEAT (seat) {
        if (process->id == seat->process || process->id == seat->snapshot)
            return false;
    }
    return true;
}

static Brood brood_of(const Seat *seat)
{
    Brood brood = {.seat = seat, .adopter = seat->snapshot};
    if (seat->snapshot != 0)
        return brood;
    /* What is older than the snapshots belongs to the memory that they hold, and must live. */
    bool other_images_run = false;
    FOR_EACH_SEAT (other) {
        ProcessInfo info;
        if (other->snapshot != 0 && process_read(other->snapshot, &info) &&
            (brood.since.id == 0 || birth_is_before(info.birth, brood.since)))
            brood.since = info.birth;
        other_images_run |= other != seat && other->process != 0 && other->snapshot == 0;
    }
    brood.adopter = other_images_run ? 0 : getpid();
    return brood;
}

static void end_leftovers(const Seat *seat)
{
    const Brood brood = brood_of(seat);
    processes_end(&(Victims){0, is_in_brood, &brood}, 0, 0);
}

void seat_end_attempt(Seat *seat, int signal)
{
    if (seat->snapshot != 0 && signal == 0) {
        /* The snapshot adopts its children, and says whether there are any; that spares a walk of /proc. */
        if (seat->process != 0)
            kill(seat->process, SIGKILL);
        if (seat->has_leftovers)
            end_leftovers(seat);
        seat->has_leftovers = false;
    } else {
        const Brood brood = brood_of(seat);
        processes_end(&(Victims){seat->process, is_in_brood, &brood}, signal, signal != 0 ? GRACE : 0);
    }
    if (seat->process != 0 || seat->snapshot == 0) {
        seat->is_undone = seat->snapshot != 0;
        seat->awaits_answer = false;
    }
    seat->process = 0;
    seat->is_busy = false;
    seat->is_catching_up = false;
}

void seat_end_step(const Seat *seat)
{
    Brood brood = brood_of(seat);
    brood.since = youngest_child_birth(seat->process);
    if (brood.since.id != 0)
        processes_end(&(Victims){0, is_in_brood, &brood}, SIGTERM, GRACE);
}

void seat_vacate(Seat *seat)
{
    const bool may_have_children = seat->is_busy || seat->is_undone || seat->process != 0;
    if (seat->snapshot != 0 && may_have_children) {
        /* Stopped, it starts no new attempt, and still adopts the orphans that must be found. */
        kill(seat->snapshot, SIGSTOP);
        seat->process = 0;
        end_leftovers(seat);
    } else if (seat->is_busy) {
        seat_end_attempt(seat, 0);
    } else if (seat->process != 0) {
        process_kill(seat->process);
    }
    if (seat->snapshot != 0)
        process_kill(seat->snapshot);
    seat->process = seat->snapshot = 0;
    seat->is_busy = seat->is_undone = seat->awaits_answer = seat->trial.is_open = false;
}

bool seats_adopt_orphans(void)
{
    int adopts = 0;
    return prctl(PR_GET_CHILD_SUBREAPER, &adopts, 0, 0, 0) == 0 && adopts != 0;
}

void seat_adopt(Seat *seat)
{
    if (seat->snapshot == 0)
        return;
    if (seats_adopt_orphans())
        process_kill(seat->snapshot);
    else
        kill(seat->snapshot, SIGRTMAX);
    seat->snapshot = 0;
}
