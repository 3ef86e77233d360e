/* Where `sched` chaos can hold a thread up, how `diagnose` asks for that, and how it learns what happened. */
#ifndef REPEAT_CONTRACT_PAUSE_POINTS_H
#define REPEAT_CONTRACT_PAUSE_POINTS_H

#include "preload/base/clock.h"
#include "preload/base/span.h"

#include <stdatomic.h>

/* No test is held up for longer, unless it is known to fail by itself. */
#define PAUSE_BOUND (200 * MILLISECOND)

typedef enum PointKind {
    POINT_AFTER_CALL, /* at its return address */
    POINT_BEFORE_CALL,
    POINT_BEFORE_ACCESS, /* of memory that is not the thread's own stack */
    POINT_BEFORE_ATOMIC,
    POINT_START, /* of a thread or a forked process; it has no module and no offset */
    POINT_KIND_COUNT,
} PointKind;

/* Which code a module holds. The user's is that which still has its symbols. */
typedef enum CodeOrigin {
    CODE_OF_PROGRAM,
    CODE_OF_USERS_LIBRARY,
    CODE_INSTALLED,
    CODE_ORIGIN_COUNT
} CodeOrigin;

/* An instruction that can take a breakpoint. */
typedef struct Site {
    uint32_t offset; /* its link-time address */
    uint8_t kind;
    uint8_t first_byte;
} Site;

/*
 * `repeat-inspect pause-sites` reads a line for each module: `p` for the program or `l` for a library, and
 * the path. For each it writes this, and then the sites in ascending order.
 */
typedef struct SitesHeader {
    uint32_t count;
    uint32_t origin;
} SitesHeader;

/* Threads and forked processes are numbered as they are made. */
enum { ANY_OTHER_THREAD = 0, OWN_THREAD = 1, FIRST_NEW_THREAD = 2, OLDER_THREAD = UINT16_MAX };

/* One entry of VARIABLE_PAUSE_AT: MODULE+0xOFFSET:KIND:THREAD:FIRST-LAST:holdMS, or stallMS at the end. */
typedef struct PauseRule {
    Span module; /* the name of its file */
    uint32_t offset;
    PointKind kind;
    uint16_t thread;
    uint16_t first_pass; /* from 1. For a hold, passes count from when there is a second thread or process. */
    uint16_t last_pass;
    bool is_stall; /* it lasts its length; a hold ends once all other threads wait */
    Nanoseconds length;
} PauseRule;

void pause_rule_add_text(Text *text, const PauseRule *rule);
/* Reads the rule at `*cursor` and moves on. False at the end, or if it is not well formed. */
bool pause_rule_next(const char **cursor, PauseRule *rule);

/* The rules of one run together hold threads up for at most so many times the longest, or the bound. */
enum { MOST_DECIDING_PAUSES = 3 };

/* The first letter of VARIABLE_PAUSE_LOG. */
typedef enum LogDetail {
    LOG_PAUSES = 'p',
    LOG_POINTS = 'a', /* also each thread's first passes of every point */
    LOG_STACKS = 's', /* the pauses and the starts of threads with their stacks, and the user's calls */
} LogDetail;

typedef enum PauseEvent {
    LOGGED_NOTHING,
    LOGGED_PASS,
    LOGGED_HOLD,
    LOGGED_STALL,
    LOGGED_CREATION
} PauseEvent;

typedef struct LogEntry {
    uint64_t touched; /* the address that the instruction reads or writes, or 0 */
    uint64_t stack_top;
    Nanoseconds length; /* of a pause: how long it took. 0 while it lasts. */
    uint32_t offset;
    uint32_t path; /* where the module's path and the stack begin in `text`; 0 for none */
    uint32_t stack;
    uint32_t ended_at; /* how many entries there were when a pause ended */
    uint16_t thread;   /* for a creation, the new one */
    uint16_t pass;
    uint16_t pass_of_all; /* as a stall counts it */
    uint8_t kind;
    uint8_t origin;
    uint8_t is_process; /* for a creation */
    uint8_t writes;
    uint8_t is_alone;      /* no second thread or process had been made */
    uint8_t follows_time;  /* since its last entry the thread has read a clock, set a timer or waited */
    _Atomic uint8_t event; /* written last */
} LogEntry;

enum { MOST_LOG_ENTRIES = 128 * 1024, LOG_TEXT_SIZE = 4 * 1024 * 1024 };

/* A mapped file, which outlasts a crash and needs no descriptor. It holds the latest attempt. */
typedef struct PauseLog {
    _Atomic uint32_t count; /* either may exceed what there is room for */
    _Atomic uint32_t text_used;
    LogEntry entries[MOST_LOG_ENTRIES];
    char text[LOG_TEXT_SIZE];
} PauseLog;

#endif
