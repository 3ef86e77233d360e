#include "preload/linux/process_info.h"

#include "preload/base/files.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    FIELDS_FROM_STATE_TO_FLAGS = 6,
    FIELDS_FROM_STATE_TO_TIMES = 11,
    TIME_FIELDS = 4,
    FIELDS_FROM_STATE_TO_START = 19,
    FIELDS_FROM_STATE_TO_RESIDENT = 21,
    DEEPEST_ANCESTRY = 1024
};
/* The kernel's PF_EXITING and PF_FORKNOEXEC. */
enum { FLAG_EXITING = 4, FLAG_ONLY_FORKED = 0x40 };

typedef struct ProcPath {
    char text[64];
} ProcPath;

static ProcPath path_of(pid_t id, const char *entry)
{
    ProcPath path;
    if (id == 0)
        snprintf(path.text, sizeof path.text, "/proc/self/%s", entry);
    else
        snprintf(path.text, sizeof path.text, "/proc/%d/%s", (int)id, entry);
    return path;
}

static uint64_t number_in(const char *field, int index)
{
    for (int i = 0; i < index && field != NULL; i++)
        field = strchr(field + 1, ' ');
    return field != NULL ? strtoull(field, NULL, 10) : 0;
}

bool process_read(pid_t id, ProcessInfo *info)
{
    char line[1024];
    if (id <= 0 || !proc_has_our_numbers() || !read_small_file(path_of(id, "stat").text, line, sizeof line))
        return false;
    /* The name comes first, in brackets, and may hold anything. */
    const char *name = strchr(line, '(');
    const char *name_end = strrchr(line, ')');
    if (name == NULL || name_end == NULL || name_end < name || strlen(name_end) < sizeof ") S 0")
        return false;
    const char *field = name_end + strlen(") ");
    const uint64_t flags = number_in(field, FIELDS_FROM_STATE_TO_FLAGS);
    *info = (ProcessInfo){.id = id,
                          .parent = (pid_t)strtol(field + 1, NULL, 10),
                          .is_runnable = *field == 'R',
                          .is_dead = *field == 'Z' || *field == 'X',
                          .is_exiting = (flags & FLAG_EXITING) != 0,
                          .has_executed = (flags & FLAG_ONLY_FORKED) == 0,
                          .birth = {number_in(field, FIELDS_FROM_STATE_TO_START), id},
                          .resident_pages = number_in(field, FIELDS_FROM_STATE_TO_RESIDENT)};
    for (int i = 0; i < TIME_FIELDS; i++)
        info->cpu_ticks += number_in(field, FIELDS_FROM_STATE_TO_TIMES + i);
    snprintf(info->name, sizeof info->name, "%.*s", (int)(name_end - name - 1), name + 1);
    return true;
}

typedef struct NumberVisitor {
    void (*visit)(void *context, int number);
    void *context;
    bool lists_own_descriptors;
} NumberVisitor;

static void visit_if_number(void *context, int folder, const char *name)
{
    const NumberVisitor *visitor = context;
    const int number = (int)strtol(name, NULL, 10);
    if (name[0] >= '0' && name[0] <= '9' && !(visitor->lists_own_descriptors && number == folder))
        visitor->visit(visitor->context, number);
}

bool processes_each(void (*visit)(void *context, pid_t id), void *context)
{
    return folder_each(AT_FDCWD, "/proc", visit_if_number, &(NumberVisitor){visit, context, false});
}

bool process_each_thread(pid_t id, void (*visit)(void *context, pid_t thread), void *context)
{
    return folder_each(AT_FDCWD, path_of(id, "task").text, visit_if_number,
                       &(NumberVisitor){visit, context, false});
}

bool thread_each_child(pid_t thread, void (*visit)(void *context, pid_t child), void *context)
{
    char entry[32];
    char children[2048];
    snprintf(entry, sizeof entry, "task/%d/children", (int)thread);
    if (!read_small_file(path_of(thread, entry).text, children, sizeof children))
        return false;
    /* A number that no space follows has been cut short. */
    char *next = children;
    for (long child = 0; (child = strtol(next, &next, 10)) > 0 && *next == ' ';)
        visit(context, (pid_t)child);
    return true;
}

bool process_each_descriptor(pid_t id, void (*visit)(void *context, int descriptor), void *context)
{
    return folder_each(AT_FDCWD, path_of(id, "fd").text, visit_if_number,
                       &(NumberVisitor){visit, context, id == 0 || id == getpid()});
}

static void close_unless_kept(void *kept, int descriptor)
{
    if (descriptor != *(const int *)kept)
        close(descriptor);
}

bool descriptors_close_all_but(int kept)
{
    return process_each_descriptor(0, close_unless_kept, &kept);
}

bool process_add_file(Text *text, pid_t id, const char *entry)
{
    return text_add_file(text, path_of(id, entry).text);
}

bool process_read_link(pid_t id, const char *entry, char *target, size_t size)
{
    const ssize_t length = readlink(path_of(id, entry).text, target, size - 1);
    target[length > 0 ? length : 0] = '\0';
    return length > 0;
}

bool process_descends_from(pid_t id, pid_t ancestor)
{
    ProcessInfo info = {.parent = id};
    for (int i = 0; i < DEEPEST_ANCESTRY && info.parent != ancestor; i++) {
        if (info.parent <= 1 || !process_read(info.parent, &info))
            return false;
    }
    return info.parent == ancestor;
}

typedef struct TreeTicks {
    pid_t root;
    uint64_t sum;
} TreeTicks;

static void add_ticks(void *context, pid_t id)
{
    TreeTicks *ticks = context;
    ProcessInfo info;
    if ((id == ticks->root || process_descends_from(id, ticks->root)) && process_read(id, &info))
        ticks->sum += info.cpu_ticks;
}

Nanoseconds process_tree_cpu_time(pid_t id)
{
    TreeTicks ticks = {.root = id};
    processes_each(add_ticks, &ticks);
    return (Nanoseconds)ticks.sum * (SECOND / sysconf(_SC_CLK_TCK));
}

bool birth_is_before(Birth first, Birth second)
{
    /* Far more than are handed out in one tick, so the IDs have started again from the bottom. */
    enum { WRAP_DISTANCE = 16384 };
    if (first.ticks != second.ticks)
        return first.ticks < second.ticks;
    const bool has_wrapped = first.id - second.id > WRAP_DISTANCE || second.id - first.id > WRAP_DISTANCE;
    return has_wrapped ? first.id > second.id : first.id < second.id;
}

bool process_read_status(pid_t id, ProcessStatus *status)
{
    status->text[0] = '\0';
    return (id == 0 || proc_has_our_numbers()) &&
           read_small_file(path_of(id, "status").text, status->text, sizeof status->text);
}

uint64_t process_status_number(const ProcessStatus *status, const char *label, int base)
{
    const char *field = strstr(status->text, label);
    return field != NULL ? strtoull(field + strlen(label), NULL, base) : 0;
}

pid_t process_status_tracer(const ProcessStatus *status)
{
    return (pid_t)process_status_number(status, "\nTracerPid:", 10);
}

bool process_is_traced(void)
{
    ProcessStatus status;
    return process_read_status(0, &status) && process_status_tracer(&status) != 0;
}

bool process_swap_oom_score(pid_t id, int *score)
{
    char old[16] = "";
    char new[16];
    const int file = open(path_of(id, "oom_score_adj").text, O_RDWR | O_CLOEXEC);
    if (file < 0)
        return false;
    const int length = snprintf(new, sizeof new, "%d", *score);
    const bool is_set = read(file, old, sizeof old - 1) > 0 && write(file, new, (size_t)length) == length;
    close(file);
    if (is_set)
        *score = (int)strtol(old, NULL, 10);
    return is_set;
}
