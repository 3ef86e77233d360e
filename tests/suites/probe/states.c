#include "states.h"

#include <errno.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { MOST_STATES = 128, BROKEN = 99 };

static const State *const tables[] = {descriptor_states, process_states};
static const State *active[MOST_STATES];
static size_t active_count;
static int fork_depth;

void states_require(bool holds, const char *condition)
{
    if (holds)
        return;
    fprintf(stderr, "probe: not true: %s (%s)\n", condition, strerror(errno));
    _exit(BROKEN);
}

static void count_fork(void)
{
    fork_depth++;
}

int states_fork_depth(void)
{
    return fork_depth;
}

static const State *state_at(size_t index)
{
    for (size_t i = 0; i < sizeof tables / sizeof tables[0]; i++) {
        for (const State *state = tables[i]; state->name != NULL; state++) {
            if (index-- == 0)
                return state;
        }
    }
    return NULL;
}

void states_begin(void)
{
    pthread_atfork(NULL, NULL, count_fork);
    const char *names = getenv("STATES");
    if (names == NULL || strcmp(names, "list") != 0)
        return;
    for (size_t i = 0; state_at(i) != NULL; i++)
        puts(state_at(i)->name);
    exit(EXIT_SUCCESS);
}

static void set_up(const char *name, size_t length)
{
    const State *state = NULL;
    for (size_t i = 0; (state = state_at(i)) != NULL; i++) {
        if (strlen(state->name) == length && strncmp(state->name, name, length) == 0)
            break;
    }
    MUST(state != NULL);
    for (size_t i = 0; state != NULL && i < active_count; i++)
        state = active[i] == state ? NULL : state;
    if (state == NULL)
        return;
    state->set_up();
    active[active_count++] = state;
}

void states_set_up(const char *names)
{
    for (; names != NULL && *names != '\0'; names += *names == ',') {
        set_up(names, strcspn(names, ","));
        names += strcspn(names, ",");
    }
}

void states_disturb(void)
{
    for (size_t i = 0; i < active_count; i++) {
        if (active[i]->disturb != NULL)
            active[i]->disturb();
    }
}

void states_observe(void (*note)(const char *format, ...))
{
    note("libc.fork_handlers %d", fork_depth);
    for (size_t i = 0; i < active_count; i++)
        note("state.%s %ld", active[i]->name, active[i]->observe != NULL ? active[i]->observe() : 0);
}

void states_end(void)
{
    for (size_t i = 0; i < active_count; i++) {
        if (active[i]->end != NULL)
            active[i]->end();
    }
}
