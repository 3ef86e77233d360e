/* Things that a process holds outside its memory. A program sets them up, and its tests disturb them. */
#ifndef STATES_H
#define STATES_H

#include <stdbool.h>
#include <stddef.h>

typedef struct State {
    const char *name;
    void (*set_up)(void);
    /* What a test does to it. May be NULL. */
    void (*disturb)(void);
    /* What there is to see beyond the probe's general items. May be NULL. */
    long (*observe)(void);
    /* Ends the processes that it started. May be NULL. */
    void (*end)(void);
} State;

/* Each ends with an entry that has no name. */
extern const State descriptor_states[];
extern const State process_states[];

/* With STATES=list, prints all names and exits. */
void states_begin(void);
/* `names` has commas between them. One that is set up already is left as it is. */
void states_set_up(const char *names);
void states_disturb(void);
void states_observe(__attribute__((format(printf, 1, 2))) void (*note)(const char *format, ...));
void states_end(void);

/* How often fork() has led to this process. The copies that the library makes must not count. */
int states_fork_depth(void);

/* Ends the program with status 99 if the condition is false. */
#define MUST(condition) states_require((condition), #condition)
void states_require(bool holds, const char *condition);

#endif
