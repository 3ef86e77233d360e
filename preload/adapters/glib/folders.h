/* With G_TEST_OPTION_ISOLATE_DIRS each test is promised empty home and XDG folders, and so is each attempt.
 */
#ifndef REPEAT_ADAPTERS_GLIB_FOLDERS_H
#define REPEAT_ADAPTERS_GLIB_FOLDERS_H

#include <stdbool.h>

/* Call as an attempt begins. True when it has got new folders, which count from GLib's next test on. */
bool glib_folders_renew(void);

#endif
