#include "preload/rollback/files/participant.h"

#include "preload/base/keep_errno.h"
#include "preload/contract/variables.h"
#include "preload/linux/handles.h"
#include "preload/rollback/files/blind_spots.h"
#include "preload/rollback/files/interception.h"
#include "preload/rollback/files/recorder.h"
#include "preload/rollback/files/undo.h"

#include <string.h>
#include <sys/auxv.h>

/* At the unit's savepoint, if the program had opened any file for writing. */
static Handles recorded;
/* The record of each one's file, which stays the same when the file is made again. */
static Vector(Ref) recorded_files;

static void start_hooks(void)
{
    blind_spots_check_modules();
    if (!interception_start())
        journal_fail("libc's functions could not be hooked in ", program_invocation_short_name,
                     ", as it had threads already or its code cannot be patched");
}

void files_start_recording(bool is_from_start)
{
    if (journal == NULL)
        return;
    if (journal->supervisor != getpid())
        store_close_descriptor();
    start_hooks();
    journal->is_blind = !level_is_usable(AT_PROGRAM);
    if (!is_from_start)
        level_fail(AT_PROGRAM, "main() was under way before its changes to files could be recorded", "", "");
}

void files_join(const char *store)
{
    KEEP_ERRNO;
    journal = getauxval(AT_SECURE) == 0 ? store_attach(store) : NULL;
    if (journal == NULL)
        return;
    blind_spots_join();
    start_hooks();
}

void files_stop_recording(void)
{
    interception_stop();
}

char *files_variable(void)
{
    static char entry[sizeof VARIABLE_FILES + 64];
    if (journal == NULL)
        return NULL;
    stpcpy(stpcpy(entry, VARIABLE_FILES "="), store_path());
    return entry;
}

void files_enter_unit(void)
{
    KEEP_ERRNO;
    if (journal == NULL)
        return;
    journal_own_unit = journal->unit;
    handles_release(&recorded);
    if (!journal->has_writers || !level_is_usable(AT_UNIT) || !journal_lock())
        return;
    handles_list(&recorded, 0);
    recorder_note_handles(&recorded);
    recorded_files.count = 0;
    VECTOR_EACH (handle, &recorded.all)
        vector_add(&recorded_files, ref_of(file_find(status_identity(&handle->status))));
    store_unlock();
}

static const Handle *find_recorded(const Handle *handle)
{
    VECTOR_EACH (old, &recorded.all) {
        if (old->kind == handle->kind && old->descriptor == handle->descriptor &&
            old->address == handle->address)
            return old;
    }
    return NULL;
}

static void reopen_if_made_again(const Handle *handle)
{
    static char path[PATH_MAX];
    const File *file =
        undo_successor(handle->kind == HANDLE_MAPPING ? handle->mapped_inode : handle->status.st_ino);
    if (file == NULL || file->is_gone || !file_path(file, path) ||
        (handle->kind != HANDLE_MAPPING && handle->status.st_dev != file->identity.device))
        return;
    const Handle *old = find_recorded(handle);
    Handle reopened = *handle;
    reopened.path = path;
    reopened.offset = old != NULL ? old->offset : handle->offset;
    handle_reopen(&reopened);
}

/* A file that has stayed has moved on, and writing at its old offset would spoil it. */
static void rewind_if_put_back(const Handle *handle)
{
    const Handle *old = find_recorded(handle);
    if (old == NULL || old->kind != HANDLE_DESCRIPTOR || !handle_can_write(old) ||
        (old->flags & O_APPEND) != 0 || handle->status.st_size != old->status.st_size ||
        journal_is_output(&handle->status))
        return;
    const File *file = file_find(status_identity(&handle->status));
    if (file_identity_equal(status_identity(&old->status), status_identity(&handle->status)) ||
        (file != NULL && ref_of(file) == recorded_files.items[old - recorded.all.items]))
        lseek(old->descriptor, old->offset, SEEK_SET);
}

void files_follow_undo(void)
{
    KEEP_ERRNO;
    if (journal == NULL || (recorded.all.count == 0 && !journal->has_made_files_again) || !journal_lock())
        return;
    Handles present = {0};
    handles_list(&present, 0);
    VECTOR_EACH (handle, &present.all)
        (handle->status.st_nlink == 0 ? reopen_if_made_again : rewind_if_put_back)(handle);
    if (journal->has_made_files_again)
        handles_list(&present, 0);
    recorder_note_handles(&present);
    handles_release(&present);
    store_unlock();
}

static bool restore(const Savepoint *point, Text *why_not)
{
    (void)point;
    return journal == NULL || !journal->needs_new_start ||
           rollback_refuse(why_not, "an attempt has changed a file that only a new start can make again");
}

const RollbackMethod file_snapshot_rollback = {.restore = restore};
