#include "held_state.h"

#include "../outside.h"
#include "../probe/probe.h"
#include "../probe/states.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

enum { MOST_DESCRIPTORS = 48 };

static const char *set_up;
/* The frameworks have descriptors too, which they use between steps. */
static bool is_held[MOST_DESCRIPTORS];
static char remembered[RECORD_SIZE];

void held_state_begin(void)
{
    set_up = getenv("SET_UP");
    states_begin();
}

bool held_state_is_in_use(void)
{
    return set_up != NULL;
}

static bool is_open(int descriptor)
{
    return fcntl(descriptor, F_GETFD) >= 0;
}

static void hold(const char *names)
{
    bool was_open[MOST_DESCRIPTORS];
    for (int i = 0; i < MOST_DESCRIPTORS; i++)
        was_open[i] = is_open(i);
    states_set_up(names);
    for (int i = 0; i < MOST_DESCRIPTORS; i++)
        is_held[i] |= !was_open[i] && is_open(i);
}

static const char *look(void)
{
    note("%s", "");
    for (int i = 0; i < MOST_DESCRIPTORS; i++) {
        is_held[i] = is_held[i] && is_open(i);
        if (is_held[i])
            observe_descriptor(i);
    }
    observe_signals();
    observe_children();
    states_observe(note);
    return record_take();
}

/* Each line of a record has a line break before it too. */
static void list_missing(const char *step, const char *verb, const char *lines, const char *others)
{
    for (const char *end = NULL; (end = strchr(lines + 1, '\n')) != NULL; lines = end) {
        if (memmem(others, strlen(others), lines, (size_t)(end + 1 - lines)) != NULL)
            continue;
        char line[512];
        snprintf(line, sizeof line, "%s %s %.*s\n", step, verb, (int)MIN(end - lines - 1, 400), lines + 1);
        outside_append("changed", line);
    }
}

void held_state_enter(const char *step)
{
    if (set_up == NULL || states_fork_depth() > 0)
        return;
    if (remembered[0] != '\0') {
        const char *found = look();
        list_missing(step, "lost", remembered, found);
        list_missing(step, "found", found, remembered);
    }
    char names[256];
    snprintf(names, sizeof names, "%s=", step);
    const char *word = strstr(set_up, names);
    if (word != NULL) {
        word += strlen(names);
        snprintf(names, sizeof names, "%.*s", (int)strcspn(word, " "), word);
        hold(names);
    } else if (step[0] == 't') {
        states_disturb();
    }
}

void held_state_remember(void)
{
    if (set_up != NULL && states_fork_depth() == 0)
        snprintf(remembered, sizeof remembered, "%s", look());
}
