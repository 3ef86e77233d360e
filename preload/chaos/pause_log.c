#include "preload/chaos/pause_log.h"

#include "preload/chaos/call_stack.h"
#include "preload/contract/variables.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/syscall.h>

enum { STACK_ROOM = 8 * 1024, KNOWN_PATHS = 256 };

static PauseLog *pause_log;
static LogDetail log_detail;

/* Where each module's path lies in the text. A collision only writes one twice. */
static _Atomic uint64_t known_paths[KNOWN_PATHS];

/* Straight to the kernel, as the file is none that a test has changed. */
static PauseLog *open_log(const char *path)
{
    const long file = syscall(SYS_openat, AT_FDCWD, path, O_RDWR | O_CREAT | O_CLOEXEC, S_IRUSR | S_IWUSR);
    if (file < 0)
        return NULL;
    void *mapped = syscall(SYS_ftruncate, file, sizeof(PauseLog)) == 0
                       ? mmap(NULL, sizeof(PauseLog), PROT_READ | PROT_WRITE, MAP_SHARED, (int)file, 0)
                       : MAP_FAILED;
    syscall(SYS_close, file);
    if (mapped == MAP_FAILED)
        return NULL;
    pages_claim(mapped);
    return mapped;
}

void pause_log_begin(void)
{
    const char *value = getenv(VARIABLE_PAUSE_LOG);
    if (pause_log == NULL && value != NULL && value[0] != '\0') {
        log_detail = (LogDetail)value[0];
        pause_log = open_log(value + 1);
    }
    if (pause_log == NULL)
        return;
    if (log_detail == LOG_STACKS)
        call_stack_prepare();
    for (uint32_t i = 0; i < pause_log->count && i < MOST_LOG_ENTRIES; i++)
        pause_log->entries[i].event = LOGGED_NOTHING;
    pause_log->count = 0;
    pause_log->text_used = 1;
    for (size_t i = 0; i < KNOWN_PATHS; i++)
        known_paths[i] = 0;
}

bool pause_log_has_detail(LogDetail detail)
{
    return pause_log != NULL && log_detail == detail;
}

/* 0 when there is no room. */
static uint32_t take_text(size_t size)
{
    if (pause_log->text_used >= LOG_TEXT_SIZE)
        return 0;
    const uint32_t start = atomic_fetch_add(&pause_log->text_used, (uint32_t)size);
    return start + size <= LOG_TEXT_SIZE ? start : 0;
}

static uint32_t path_of(const Point *point)
{
    _Atomic uint64_t *known = &known_paths[point->module % KNOWN_PATHS];
    const uint64_t found = *known;
    if (found >> 32 == point->module >> 32)
        return (uint32_t)found;
    const size_t size = strlen(point->path) + 1;
    const uint32_t start = take_text(size);
    if (start != 0) {
        memcpy(pause_log->text + start, point->path, size);
        *known = point->module >> 32 << 32 | start;
    }
    return start;
}

static uint32_t add_stack(const Point *point)
{
    const uint32_t start = take_text(STACK_ROOM);
    if (start == 0)
        return 0;
    call_stack_write(pause_log->text + start, STACK_ROOM, point->hits > 0 ? point->address : NULL);
    /* What it has not used goes back, unless another thread has taken more since. */
    uint32_t end = start + STACK_ROOM;
    atomic_compare_exchange_strong(&pause_log->text_used, &end,
                                   start + (uint32_t)strlen(pause_log->text + start) + 1);
    return start;
}

LogEntry *pause_log_add(PauseEvent event, const Point *point, LogEntry entry)
{
    if (pause_log == NULL || pause_log->count >= MOST_LOG_ENTRIES)
        return NULL;
    entry.path = path_of(point);
    entry.offset = point->offset;
    entry.kind = (uint8_t)point->kind;
    entry.origin = (uint8_t)point->origin;
    entry.touched = point->touched;
    entry.stack_top = point->stack_top;
    entry.writes = point->writes;
    entry.stack = log_detail == LOG_STACKS && event != LOGGED_PASS ? add_stack(point) : 0;
    const uint32_t position = pause_log->count++;
    if (position >= MOST_LOG_ENTRIES)
        return NULL;
    LogEntry *written = memcpy(&pause_log->entries[position], &entry, sizeof entry);
    written->event = (uint8_t)event;
    return written;
}

void pause_log_end(LogEntry *entry, Nanoseconds length)
{
    if (entry == NULL)
        return;
    entry->ended_at = pause_log->count;
    entry->length = length;
}
