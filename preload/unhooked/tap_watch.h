/* A script may print "not ok" and still exit with status 0. A driver that reads TAP fails it, so we must too.
 */
#ifndef REPEAT_UNHOOKED_TAP_WATCH_H
#define REPEAT_UNHOOKED_TAP_WATCH_H

/*
 * Returns in a child. This process stays behind to pass the child's stdout on, and ends as the child does,
 * but with status 1 in place of 0 after a failure in that output.
 */
void tap_watch_begin(void);

#endif
