/*
 * The ways in which a file can change where no hook sees it. The recorder cannot follow them, but it sees
 * them begin, and the journal then fails.
 *
 * Each program that is started is noted, and takes the note away when it joins the journal. So a note that is
 * left names a program that ran unseen, whatever the reason.
 */
#ifndef REPEAT_ROLLBACK_FILES_BLIND_SPOTS_H
#define REPEAT_ROLLBACK_FILES_BLIND_SPOTS_H

#include "preload/rollback/files/call.h"
#include "preload/rollback/files/journal.h"

/* Makes a call that starts a program, sets a seccomp filter, mounts or uses io_uring. */
long blind_spots_watch(Call *call);
bool blind_spots_is_ring_mapping(const Call *call);

/* Whether this process has a seccomp filter of its own, so that the recorder may make no system call. */
bool blind_spots_is_confined(void);
long blind_spots_pass_confined(Call *call);

/* In a program that has just been started, before its calls are hooked. It sets `journal_own_unit`. */
void blind_spots_join(void);
/* Looks for code in this process that makes system calls without libc. */
void blind_spots_check_modules(void);

/* Fails the levels for which a started program has not joined, or a mount has changed. */
void blind_spots_settle(void);
/* When no process that was started is left. */
void blind_spots_forget_starts(void);

#endif
