/*
 * The shared memory between the supervisor and the processes that run the program.
 *
 * A channel carries messages from one process at a time. A test may overwrite any of this, so everything that
 * decides a verdict carries a checksum, and the supervisor keeps its own copy of its position.
 */
#ifndef REPEAT_IPC_CHANNEL_H
#define REPEAT_IPC_CHANNEL_H

#include "preload/ipc/assignment.h"
#include "preload/ipc/finding.h"
#include "preload/ipc/holds.h"
#include "preload/linux/stack_sample.h"

#include <signal.h>
#include <stdalign.h>
#include <stdatomic.h>

enum {
    CHANNEL_COUNT = MOST_JOBS + 2,
    RING_SIZE = 32 * 1024,
    PACKET_SIZE = 256 + LONGEST_MESSAGE + LONGEST_FILE,
    LAST_MESSAGE_SIZE = 1024,
    ORPHAN_COUNT = 64,
    OWN_SENDER_COUNT = 61,
    MOST_SEEDS = 16,
};

typedef enum Phase { PHASE_OUTSIDE, PHASE_FRAMEWORK, PHASE_FIXTURE, PHASE_TEST } Phase;

/* Set in `deadline` by the supervisor when it ends a step that runs in a child of the runner. */
#define DEADLINE_MISSED INT64_C(-1)

/* What is running now, so that a crash or a hang can be named. */
typedef struct Progress {
    _Atomic Nanoseconds deadline; /* 0: none */
    Nanoseconds limit;
    Nanoseconds started;
    Key test;
    Key code;
    uint32_t phase;
    uint32_t in_child;
    uint32_t is_muted; /* a muted test runs, or has failed in this attempt */
    uint32_t failures; /* of the running test, which have yet to be reported */
    int crash_signal;  /* that the step has passed to a handler of the program, or 0 */
    char last_message[LAST_MESSAGE_SIZE];
} Progress;

/* A position beside its checksum, so that no stray write can take a message back unnoticed. */
typedef uint64_t SealedPosition;

typedef struct Channel {
    alignas(64 * 1024) _Atomic SealedPosition head;
    _Atomic SealedPosition last_answered;
    _Atomic uint32_t tail;
    _Atomic uint32_t answered; /* changes with each answer, to be waited on */
    _Atomic uint32_t left_clean;
    _Atomic uint32_t copies_only; /* attempts from this snapshot cannot be restored in place */
    _Atomic uint32_t save_debt;   /* what saving its pages has cost and not yet gained; see in_place.c */
    _Atomic pid_t snapshot;
    /* As the latest unit began. /proc does not show those of a program that has turned core dumps off. */
    FileIdentity streams[STREAM_COUNT];
    Progress progress;
    Finding finding;
    alignas(uint64_t) char ring[RING_SIZE];
    alignas(uint64_t) Assignment assignment;
    Key assignment_check;
    char answer[PACKET_SIZE];
} Channel;

typedef enum SeedSource { SEED_OF_FRAMEWORK, SEED_OF_LIBC, SEED_SOURCE_COUNT } SeedSource;

typedef struct Seed {
    uint64_t words[2];
} Seed;

/* What the first run drew, for new starts; see runner/seeds.h. */
typedef struct Seeds {
    _Atomic bool are_drawn_anew;
    _Atomic uint32_t counts[SEED_SOURCE_COUNT];
    Seed values[SEED_SOURCE_COUNT][MOST_SEEDS];
} Seeds;

/* NOLINTNEXTLINE(clang-analyzer-optin.performance.Padding): what every run touches comes first. */
typedef struct Shared {
    _Atomic uint32_t doorbell;
    _Atomic pid_t relayed_process;
    _Atomic int relayed_status;
    _Atomic int final_signal;
    _Atomic Key
        final_check; /* a checksum of `final_signal`, once the supervisor has ended the run in order */
    _Atomic pid_t own_senders[OWN_SENDER_COUNT];   /* processes of the run that have lately signalled it */
    _Atomic Nanoseconds own_signal_times[NSIG];    /* when they last did */
    _Atomic uint64_t orphan_endings[ORPHAN_COUNT]; /* the latest, each a process ID above its wait status */
    Seeds seeds;
    alignas(64) Tickets tickets;
    Channel channels[CHANNEL_COUNT];
    StackSample stack_samples[STACK_SAMPLE_COUNT];
    Holds holds[CHANNEL_COUNT];
    SiteStore site_store;
} Shared;

/* The position that a new snapshot waits on for its first assignment. */
#define FIRST_REQUEST UINT32_C(0)

/* Maps the memory behind `descriptor`, or new memory for -1. NULL on failure. */
Shared *shared_map(int descriptor);
/* Safe in a signal handler. */
void shared_ring_doorbell(Shared *shared);
void shared_set_final_signal(Shared *shared, int final_signal);
/* The final signal, 0 for none; -1 if there was no final_check. */
int shared_final_signal(const Shared *shared);
void word_wake(_Atomic uint32_t *word);
void word_wait(_Atomic uint32_t *word, uint32_t unchanged, Nanoseconds patience);
bool tickets_take(Tickets *tickets, uint64_t *ticket);

/* As VARIABLE_SEEDS holds them. */
void seeds_add_text(const Seeds *seeds, Text *text);
/* Stops at the first that is not well formed. */
void seeds_parse(Seeds *seeds, const char *text);

void channel_reset(Channel *channel);
/* False when the ring is too full or corrupt. `position` names the message for channel_take_answer(). */
bool channel_put(Channel *channel, const Message *message, uint32_t *position);
bool channel_is_filling(const Channel *channel);

typedef enum Taken { TAKEN, NOTHING_TO_TAKE, CORRUPT } Taken;

/* The message's strings point into `packet`, which holds PACKET_SIZE bytes. */
Taken channel_take(Channel *channel, uint32_t *tail, Message *message, char *packet);
void channel_answer(Channel *channel, uint32_t position, const Assignment *assignment, const Message *answer);
Taken channel_take_answer(const Channel *channel, uint32_t position, Assignment *assignment, Message *answer,
                          char *packet);

#endif
