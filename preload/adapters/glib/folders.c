#include "preload/adapters/glib/folders.h"

#include "preload/adapters/glib/options.h"
#include "preload/adapters/glib/variables.h"
#include "preload/base/files.h"
#include "preload/linux/process.h"
#include "preload/runner/adapter.h"

#include <limits.h>
#include <stdio.h>
#include <stdlib.h>

#define VARIABLE "G_TEST_TMPDIR"

static unsigned long number_in(const char *variable)
{
    const char *value = getenv(variable);
    return value != NULL ? strtoul(value, NULL, 10) : 0;
}

/*
 * An attempt that died has left its files behind, and parallel jobs would remove each other's. So each job
 * gets a folder inside GLib's, which goes with it. No test's path may have a part that starts with a dot.
 */
bool glib_folders_renew(void)
{
    static char folder[PATH_MAX];
    static bool has_moved;
    if (glib_options.isolated_folder == NULL || (!has_moved && number_in("REPEAT_CURRENT_ATTEMPT") <= 1))
        return false;
    /* The old folders are back as they were, and a test may know their path from main(). */
    if (!has_moved && loop_state().rolls_back_files && number_in("REPEAT_CURRENT_JOB") == 0)
        return false;
    snprintf(folder, sizeof folder, "%s/.%lu", glib_options.isolated_folder, number_in("REPEAT_CURRENT_JOB"));
    if (!has_moved && !glib_move_folders(glib_options.isolated_folder, folder)) {
        runner_warn("GLib's " VARIABLE " could not be changed, so attempts share their isolated folders");
        return false;
    }
    has_moved = true;
    folder_remove(folder);
    /* For subprocess tests. */
    if (!process_has_threads())
        setenv(VARIABLE, folder, true);
    return true;
}
