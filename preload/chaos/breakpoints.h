/*
 * Breakpoints at the sites that `repeat-inspect pause-sites` finds in the loaded modules. One takes a single
 * byte, so it can come and go while threads run. A thread gets past it through a copy of the instruction.
 */
#ifndef REPEAT_CHAOS_BREAKPOINTS_H
#define REPEAT_CHAOS_BREAKPOINTS_H

#include "preload/base/key.h"
#include "preload/contract/pause_points.h"

#include <sys/types.h>
#include <ucontext.h>

typedef struct Point {
    const char *path;
    Key module; /* of the name of its file */
    CodeOrigin origin;
    uint32_t offset;
    PointKind kind;
    /* Only when a thread has reached it. */
    const void *address;
    uint64_t touched; /* these three are as in LogEntry */
    uint64_t stack_top;
    bool writes;
    uint32_t hits; /* since it was armed; 0 for a point that is no breakpoint */
} Point;

/* Runs in a signal handler, before the instruction. False takes the breakpoint away. */
typedef bool PointVisitor(const Point *point);

/* Best before the program has threads. False when it can have no breakpoints. */
bool breakpoints_prepare(PointVisitor *visit);
/* Has the supervisor decode the wanted modules that are new, and waits for that. */
void breakpoints_find_sites(bool (*is_wanted)(Key module));
/* Whether any were found in the program itself, or none were looked for there. */
bool breakpoints_cover_program(void);
/* Does nothing while another thread arms or looks for sites. Points that are armed stay so. */
void breakpoints_arm(bool (*is_chosen)(const Point *point));
void breakpoints_remove(void);
/* Whether the module has been decoded, and has no such site. */
bool breakpoints_lack_site(Key module, uint32_t offset, PointKind kind);
/* Calls fork() while no thread arms, as the child would find the loader's lock taken for ever. */
pid_t breakpoints_fork(pid_t (*fork)(void));
/* If the copy of an instruction has crashed, makes it look as if the instruction itself had. */
void breakpoints_mend_context(ucontext_t *context);

#endif
