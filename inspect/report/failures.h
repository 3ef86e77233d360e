/*
 * The failed attempts that are kept for each test. Memory holds a short list; messages and output go to an
 * unnamed temporary file once there is more than a little of them.
 */
#ifndef REPEAT_REPORT_FAILURES_H
#define REPEAT_REPORT_FAILURES_H

#include "inspect/lib/event.h"
#include "inspect/report/attempt_row.h"
#include "preload/base/text.h"
#include <jansson.h>

#include <stdint.h>

/* A test keeps its first failures, and after those only ones unlike any before. */
enum { FIRST_FAILURES_KEPT = 20, MOST_FAILURES_KEPT = 40 };

typedef struct ProgramRun ProgramRun;

/* What was said of a failed attempt as a whole. Its strings are NULL or "" when nothing was. */
typedef struct AttemptNotes {
    const char *varied; /* by chaos */
    const char **paths; /* the first of those that it changed */
    size_t paths_kept;
    size_t left_count;
    const char *kept_in;
} AttemptNotes;

/* No string is NULL. */
typedef struct FailureDetail {
    const ProgramRun *run;
    uint64_t iteration; /* 0 when it belongs to no attempt */
    uint64_t line;
    AttemptResult result;
    const char *message;
    const char *file;
    const char *fixture;
    const char *output;
    const char *backtrace;     /* as backtrace_pack() gives it */
    const AttemptNotes *notes; /* never NULL once loaded */
} FailureDetail;

/* A message alone, with no attempt, place or output. */
static inline FailureDetail failure_remark(const ProgramRun *run, AttemptResult result, const char *message)
{
    return (FailureDetail){.run = run,
                           .result = result,
                           .message = message,
                           .file = "",
                           .fixture = "",
                           .output = "",
                           .backtrace = ""};
}

typedef struct Failure {
    struct Failure *next;
    uint32_t likeness;
    uint32_t count; /* how many were like this one; 0 when an earlier one in the list stands for it */
    uint64_t offset : 61;
    bool is_latest : 1;        /* it stands for the last failure of the run being read */
    bool is_decisive : 1;      /* it stands for the last failure of the latest red run */
    bool is_extra : 1;         /* it is past the limits, and kept only while it is one of those two */
    const AttemptNotes *notes; /* may be NULL */
} Failure;

const AttemptNotes *failure_notes(const Failure *failure) __attribute__((returns_nonnull));

/* A zeroed FailureStore is empty and ready. */
typedef struct FailureStore {
    bool keeps_output;
    int error; /* errno of the first thing that went wrong with the file */
    bool has_file;
    int file;
    uint64_t file_size;
    Text unwritten;
    Text loaded;
} FailureStore;

/* Returns the new item of the list, or NULL when the failure was only counted. */
Failure *failures_add(FailureStore *store, Arena *arena, Failure **list, const FailureDetail *detail);
/* To be called after each run that has added to the list. */
void failures_end_run(Failure *list, bool is_red);
/* NULL when no run was red. */
const Failure *failures_decisive(const Failure *list);

typedef struct FailureKind {
    const Failure *example;
    uint32_t count;
    bool is_decisive;
} FailureKind;

typedef struct FailureKinds {
    FailureKind items[MOST_FAILURES_KEPT + 1];
    size_t count;
} FailureKinds;

/* The distinct failures, in the order in which they appeared. `decisive` stands for its kind, and may be
 * NULL. */
FailureKinds failures_by_kind(const Failure *list, const Failure *decisive);
FailureKinds decisive_first(FailureKinds kinds);
/* The strings last until the next load. */
FailureDetail failures_load(FailureStore *store, const Failure *failure);
/* False, with the cause in `error`, if anything could not be stored or loaded. */
bool failures_intact(const FailureStore *store, Text *error);
void failures_release(FailureStore *store);

#define ALL_FRAMES SIZE_MAX

/* Adds the frames as JSON, or nothing when there are none. */
void backtrace_pack(Text *packed, const EventPlaces *frames);
/* A new reference to the list, or NULL for "". */
json_t *backtrace_unpack(const char *packed);
/* Adds a line for each frame, up to `most` for each thread, and a heading for each thread if there are
 * several. */
void add_backtrace(Text *text, const char *packed, size_t most);

#endif
