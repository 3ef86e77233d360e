/* The supervisor's side of each lane: who is on it, and how to answer or end them. */
#ifndef REPEAT_SUPERVISOR_WORKERS_H
#define REPEAT_SUPERVISOR_WORKERS_H

#include "preload/ipc/channel.h"
#include "preload/supervisor/attempt_record.h"
#include "preload/supervisor/process_tree.h"

/* Between SIGTERM and SIGKILL. */
#define GRACE (2 * SECOND)

typedef struct Seat {
    uint32_t index;
    Lane *lane;
    uint32_t tail;
    uint32_t request;
    bool awaits_answer;

    pid_t process;      /* runs the program's code; 0 for none */
    pid_t snapshot;     /* makes that process, and is its parent; 0 for none */
    bool is_busy;       /* from an order until its attempts have ended */
    bool is_undone;     /* the process has been ended, and its snapshot has yet to say so */
    bool has_leftovers; /* the snapshot has adopted processes that an ended attempt started */
    bool is_catching_up;
    bool is_doomed; /* the attempt has been told that it will not stand */
    bool is_promised;
    Order order;
    Nanoseconds deadline; /* for the whole program */
    Trial trial;
    Capture capture;

    Text announced; /* the members of the next unit */
    Text owner;     /* the suite or case whose fixture runs */
} Seat;

/* The seats used so far. */
extern Seat *seats;
extern uint32_t seat_count;

/* NOLINTNEXTLINE(bugprone-macro-parentheses): the argument is a name to declare. */
#define FOR_EACH_SEAT(seat) for (Seat *seat = seats; seat < seats + seat_count; seat++)

/* For lane 0, on which the program may be speaking already. */
Seat *seat_prepare_first(void);
/* Makes the lane ready for a new process. Whoever was on it must be gone. */
Seat *seat_prepare(uint32_t index);
Seat *seat_prepare_any(void);
bool seat_is_taken(const Seat *seat);
bool seat_has_idle_snapshot(const Seat *seat);
uint32_t seats_busy(void);

/* `order` and `answer` may be NULL. */
void seat_answer(Seat *seat, const Order *order, const Message *answer);

/* Ends the attempt's process and all that it started. With a signal, they get two seconds to obey it. */
void seat_end_attempt(Seat *seat, int signal);
/* The same for the child in which the runner runs one test. */
void seat_end_step(const Seat *seat);
/* Ends the snapshot too. */
void seat_vacate(Seat *seat);
/* False under qemu-user, where a snapshot must stay to pass on its child's status. */
bool seats_adopt_orphans(void);
/* Ends the snapshot, and keeps the process as the supervisor's own child. */
void seat_adopt(Seat *seat);

#endif
