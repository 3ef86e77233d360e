/*
 * What `sched` chaos needs from the supervisor. Any thread or process of an attempt may ask, so this lies
 * beside the channels, each of which has one speaker. No verdict rests on it, and a run that is no hunt never
 * touches it.
 */
#ifndef REPEAT_IPC_HOLDS_H
#define REPEAT_IPC_HOLDS_H

#include "preload/base/key.h"
#include "preload/contract/pause_points.h"
#include "preload/contract/settings/settings.h"
#include "preload/contract/variables.h"

enum { MOST_HOLDS = 128, MOST_SITE_LISTS = 256, MOST_SITES_LISTED = 512 * 1024, LONGEST_MODULE_PATH = 1024 };

/* A thread that waits until the supervisor sees all others wait. */
typedef struct Hold {
    _Atomic uint32_t ticket; /* 0 when free; the thread waits for it to change, and the lowest goes first */
    _Atomic Nanoseconds length; /* at most */
    _Atomic Nanoseconds ends;
} Hold;

/* Of the attempt on one channel. */
typedef struct Holds {
    _Atomic uint32_t tickets;
    _Atomic uint32_t threads; /* how many have been made */
    _Atomic uint64_t address; /* of this struct in the program, by which a held thread's wait is known */
    _Atomic uint32_t is_without_alarm; /* known to have set no timer that would send a signal */
    Hold held[MOST_HOLDS];
} Holds;

typedef enum ListState { LIST_UNUSED, LIST_ASKED_FOR, LIST_READY } ListState;

typedef struct SiteList {
    _Atomic uint32_t state;
    uint32_t origin;
    uint32_t first; /* in `sites` */
    uint32_t count;
    Key name; /* the loader's */
    char path[LONGEST_MODULE_PATH];
} SiteList;

/* Each module is decoded once in a run. */
typedef struct SiteStore {
    _Atomic uint32_t list_count;
    SiteList lists[MOST_SITE_LISTS];
    Site sites[MOST_SITES_LISTED];
} SiteStore;

/* Besides under `sched`. The runs of `diagnose` are hunts that it makes one attempt at a time. */
static inline bool deadlocks_are_sought(const Settings *settings)
{
    return settings_ask_for_hunt(settings) || environment_value(environ, VARIABLE_NO_WHOLE_RUNS) != NULL;
}

#endif
