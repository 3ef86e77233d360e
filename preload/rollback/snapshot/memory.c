#include "preload/rollback/snapshot/memory.h"

#include "preload/base/arena.h"
#include "preload/base/files.h"
#include "preload/linux/mappings.h"
#include "preload/linux/process.h"
#include "preload/linux/process_info.h"
#include "preload/rollback/snapshot/attributes.h"

#include <string.h>
#include <unistd.h>

/* The snapshot itself can tell all this, so a unit that passes never pays for the look. */
static struct {
    pid_t program;
    bool is_inspected;
    const char *obstacle;
} saved;

static bool save(const Savepoint *point, Text *why_not)
{
    (void)point;
    (void)why_not;
    saved.program = getpid();
    saved.is_inspected = false;
    return true;
}

/* One that is read-only counts too, since a test can make it writable. */
static void find_shared(void *is_found, const Mapping *mapping)
{
    *(bool *)is_found |= mapping->has_no_file && !pages_are_ours((void *)mapping->start);
}

bool memory_has_shared(void)
{
    bool is_found = false;
    mappings_each(find_shared, &is_found);
    return is_found;
}

/*
 * A droppable mapping is wiped on fork too, but the kernel may wipe it at any time, so its owner expects
 * that. glibc keeps the state of getrandom() in one.
 */
static bool has_wiped_mapping(void)
{
    Text details = {0};
    text_add_file(&details, "/proc/self/smaps");
    bool is_found = false;
    for (const char *flags = text_string(&details);
         !is_found && (flags = strstr(flags, "\nVmFlags:")) != NULL;) {
        flags++;
        const size_t length = strcspn(flags, "\n");
        is_found = memmem(flags, length, " wf", strlen(" wf")) != NULL &&
                   memmem(flags, length, " dp", strlen(" dp")) == NULL;
    }
    text_release(&details);
    return is_found;
}

static const char *inspect(const Savepoint *point)
{
    ProcessStatus status;
    /* An emulator's own mappings are counted too. */
    if (!process_is_emulated() && process_read_status(0, &status) &&
        process_status_number(&status, "\nVmSize:", 10) < attributes_saved_size())
        return "some memory is marked MADV_DONTFORK";
    if (!point->keeps_setups && memory_has_shared())
        return "the program has shared memory, which attempts would not have to themselves";
    return saved.program != getpid() && has_wiped_mapping() ? "some memory is marked MADV_WIPEONFORK" : NULL;
}

static bool restore(const Savepoint *point, Text *why_not)
{
    if (!saved.is_inspected)
        saved.obstacle = inspect(point);
    saved.is_inspected = true;
    return saved.obstacle == NULL || rollback_refuse(why_not, "%s", saved.obstacle);
}

const RollbackMethod memory_rollback = {.save = save, .restore = restore};
