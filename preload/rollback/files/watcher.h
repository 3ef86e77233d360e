/* The supervisor's thread that answers the calls which the filter has stopped. */
#ifndef REPEAT_ROLLBACK_FILES_WATCHER_H
#define REPEAT_ROLLBACK_FILES_WATCHER_H

#include <stdbool.h>

/* These four are files_prepare(), files_watch_this_process() and so on; see files.h. */
void watcher_prepare(void);
void watcher_enrol(void);
void watcher_start(void);
void watcher_stop(void);

/* Between these two the caller has the journals to itself, and every filtered call waits. */
void watcher_pause(void);
void watcher_resume(void);
/* Why no call is watched, with the fix; NULL if they are. */
const char *watcher_obstacle(void);

#endif
