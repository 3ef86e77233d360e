#include "preload/rollback/files/renames.h"

#include "preload/base/vector.h"
#include "preload/linux/handles.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

typedef struct Step {
    Name *from;
    Name *to;
} Step;

/* A name, by way of its open folder. */
typedef struct Place {
    int folder;
    const char *text;
} Place;

static Vector(Step) steps;

Name *name_aside(const Name *name)
{
    static uint32_t run;
    static unsigned count;
    run = run != 0 ? run : (uint32_t)random_seed();
    char text[NAME_MAX + 1];
    snprintf(text, sizeof text, ".librepeat-%08x-%u-%.200s", run, ++count, name->text);
    Name *aside = name_get(store_at(name->folder), text);
    aside->is_aside = true;
    return aside;
}

static bool holds(Place place, const File *file)
{
    struct stat status;
    if (fstatat(place.folder, place.text, &status, AT_SYMLINK_NOFOLLOW) != 0)
        return file == NULL && errno == ENOENT;
    errno = ESTALE;
    return file != NULL && file_identity_equal(status_identity(&status), file->identity);
}

static bool move(Place from, Place to)
{
    if (renameat2(from.folder, from.text, to.folder, to.text, RENAME_NOREPLACE) == 0)
        return true;
    /* NFS knows no flags. */
    return errno == EINVAL && holds(to, NULL) && renameat(from.folder, from.text, to.folder, to.text) == 0;
}

static bool exchange(Place first, Place second)
{
    if (renameat2(first.folder, first.text, second.folder, second.text, RENAME_EXCHANGE) == 0)
        return true;
    if (errno != EINVAL)
        return false;
    char text[NAME_MAX + 1];
    snprintf(text, sizeof text, "%.250s~", first.text);
    const Place third = {first.folder, text};
    if (!move(second, third))
        return false;
    if (move(first, second))
        return move(third, first);
    const int cause = errno;
    move(third, second);
    errno = cause;
    return false;
}

/* Another process can replace a file between the check and the rename, so the result is checked too. */
static bool swap(Place from, Place to, const File *moved, const File *displaced)
{
    if (!holds(from, moved) || !holds(to, displaced) ||
        !(displaced != NULL ? exchange(from, to) : move(from, to)))
        return false;
    struct stat status;
    const Place aside = displaced != NULL ? from : to;
    const File *expected = displaced != NULL ? displaced : moved;
    if (holds(aside, expected) || fstatat(aside.folder, aside.text, &status, AT_SYMLINK_NOFOLLOW) != 0)
        return true;
    (void)(displaced != NULL ? exchange(from, to) : move(to, from));
    errno = ESTALE;
    return false;
}

/* The file of `from` takes the name `to`, and gives its own to what was there. */
static bool swap_names(Name *from, Name *to, bool checks_result)
{
    File *moved = store_at(from->now);
    File *displaced = store_at(to->now);
    const Place source = {file_open(store_at(from->folder), O_PATH), from->text};
    const Place destination = {source.folder < 0 ? -1 : file_open(store_at(to->folder), O_PATH), to->text};
    const bool is_done =
        destination.folder >= 0 && (checks_result ? swap(source, destination, moved, displaced)
                                                  : holds(source, moved) && move(source, destination));
    const int cause = errno;
    if (source.folder >= 0)
        close(source.folder);
    if (destination.folder >= 0)
        close(destination.folder);
    errno = cause;
    if (!is_done)
        return false;
    name_set(from, displaced);
    name_set(to, moved);
    moved->known.changed = (struct timespec){0};
    if (displaced != NULL) {
        displaced->name = ref_of(from);
        displaced->known.changed = (struct timespec){0};
    }
    return true;
}

bool rename_move(Name *from, Name *to)
{
    /* Under a name that others know, the file may be replaced at once, and that is their business. */
    if (!swap_names(from, to, to->is_aside))
        return false;
    vector_add(&steps, (Step){from, to});
    return true;
}

bool rename_exchange(Name *aside, Name *name)
{
    if (!swap_names(aside, name, true))
        return false;
    vector_add(&steps, (Step){aside, name});
    return true;
}

/* What another process has written under its proper name stays there. */
static bool was_written_meanwhile(const Name *name)
{
    const File *file = store_at(name->now);
    struct stat status;
    return !name->is_aside && S_ISREG(file->known.mode) && name_stat(name, &status) &&
           (status.st_size != file->known.size || !times_equal(status.st_mtim, file->known.modified));
}

void renames_reverse(void)
{
    while (steps.count > 0) {
        const Step step = steps.items[--steps.count];
        if (step.to->now == 0 || (step.from->is_aside && was_written_meanwhile(step.to)))
            continue;
        if (step.from->now == 0)
            swap_names(step.to, step.from, step.from->is_aside);
        else if (step.from->is_aside)
            swap_names(step.from, step.to, true);
    }
    renames_commit();
}

void renames_commit(void)
{
    vector_release(&steps);
}
