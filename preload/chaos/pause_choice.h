/*
 * Which threads pause at which points: those that VARIABLE_PAUSE_AT names, or else those that the seed picks.
 * A seed picks by the place in the module, so that it picks the same in every process.
 */
#ifndef REPEAT_CHAOS_PAUSE_CHOICE_H
#define REPEAT_CHAOS_PAUSE_CHOICE_H

#include "preload/chaos/breakpoints.h"

typedef enum Style {
    STYLE_LIBC,   /* random pauses in the hooks of libc's thread functions, and at no point */
    STYLE_HOLDS,  /* at a sample of the points, until the other threads wait */
    STYLE_STALLS, /* at one point after a use of time, for a fixed time, also with one thread */
    STYLE_RULES,
} Style;

typedef struct Pause {
    Nanoseconds length; /* 0 for none */
    bool is_stall;
    bool is_exclusive; /* it is left out while a thread is held at another point, as it would let that one go
                        */
    bool is_last;      /* no thread will pause at this point again */
} Pause;

/* How often a thread has come to a point, this time included. */
typedef struct Passes {
    unsigned all;
    unsigned in_company; /* since a second thread or process was made */
    bool has_used_time;  /* it has read a clock, set a timer or slept */
} Passes;

/* What the seed alone says, before it is known whether there can be breakpoints. */
Style choice_style_of(uint64_t seed);
Style choice_begin(uint64_t seed, bool has_breakpoints);
void choice_describe(Text *text);
/* How long all pauses together may take at first. */
Nanoseconds choice_allowance(void);
/* Whether there are more rules than a finding of `diagnose` has. No verdict rests on such a run. */
bool choice_is_a_search(void);
/* Whether a thread can pause while it is the only one. */
bool choice_has_stalls(void);
/* Whether a rule names a place that its module does not have, as after a new build. */
bool choice_has_stale_rule(void);
bool choice_wants_module(Key module);
bool choice_wants_point(const Point *point);
Pause choice_at(const Point *point, unsigned thread, Passes passes);

#endif
