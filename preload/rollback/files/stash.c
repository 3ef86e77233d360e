#include "preload/rollback/files/stash.h"

#include "preload/ipc/session.h"
#include "preload/rollback/files/resolve.h"

#include <fcntl.h>
#include <unistd.h>

static unsigned count;

/* Valid until the next call. */
static const char *path_of(unsigned number)
{
    static Text path;
    text_truncate(&path, 0);
    text_printf(&path, "%s/stash-%u", session.jobs_folder, number);
    return text_string(&path);
}

bool stash_add(int file)
{
    if (session.jobs_folder == NULL || !folder_create_private(session.jobs_folder))
        return false;
    const bool is_added =
        linkat(AT_FDCWD, descriptor_path(file).text, AT_FDCWD, path_of(count), AT_SYMLINK_FOLLOW) == 0;
    count += is_added;
    if (count == 0)
        rmdir(session.jobs_folder);
    return is_added;
}

void stash_empty(void)
{
    if (count == 0)
        return;
    while (count > 0)
        unlink(path_of(--count));
    rmdir(session.jobs_folder);
}
