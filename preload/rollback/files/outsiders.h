/*
 * Tells the program's own changes from those of anyone else. inotify reports every change but not who made
 * it, and the filter reports the program's calls. So a change that no call accounts for is someone else's.
 */
#ifndef REPEAT_ROLLBACK_FILES_OUTSIDERS_H
#define REPEAT_ROLLBACK_FILES_OUTSIDERS_H

#include "preload/rollback/files/journal.h"

/* The inotify events that one call may cause. They are no longer expected once its thread calls again. */
typedef struct Expected {
    Name *name;    /* NULL for a file that has lost its name */
    Name *source;  /* of a rename to `name` */
    Inode *victim; /* it loses its last name if the call succeeds */
    pid_t thread;
    uint32_t events;
    uint32_t taken;     /* those that have come */
    bool is_from_elder; /* see elders.h */
    bool exchanges;     /* with `source` */
    bool opens;         /* for writing */
} Expected;

/* Returns inotify's descriptor, or -1 with errno set. */
int outsiders_start(void);
/* False, with errno set, on failure. */
bool outsiders_watch_folder(Inode *folder);
/* For a file with several names, which may be written through a folder that is not watched. */
void outsiders_watch_links(Inode *inode, int file, unsigned writers);
void outsiders_stop_watch(int watch);

void outsiders_expect(const Expected *expected);
void outsiders_expect_writer(Name *name, bool is_elder);
/* Takes in the events so far. False when there were none. */
bool outsiders_catch_up(void);
/* After that, for a thread that makes a new call; 0 for all threads. */
void outsiders_end_call(pid_t thread);
/* While muted, changes are taken to be the undo's own. Calls may nest. */
void outsiders_mute(bool is_muted);

#endif
