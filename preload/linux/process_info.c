#include "preload/linux/process_info.h"

#include "preload/base/files.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { FIELDS_FROM_STATE_TO_FLAGS = 6, FIELDS_FROM_STATE_TO_START = 19, DEEPEST_ANCESTRY = 1024 };
/* The kernel's PF_EXITING. */
enum { FLAG_EXITING = 4 };

static uint64_t number_in(const char *field, int index)
{
    for (int i = 0; i < index && field != NULL; i++)
        field = strchr(field + 1, ' ');
    return field != NULL ? strtoull(field, NULL, 10) : 0;
}

bool process_read(pid_t id, ProcessInfo *info)
{
    char path[32];
    char line[1024];
    snprintf(path, sizeof path, "/proc/%d/stat", (int)id);
    /* The name comes first, in brackets, and may hold anything. */
    const char *field =
        proc_has_our_numbers() && read_small_file(path, line, sizeof line) ? strrchr(line, ')') : NULL;
    if (field == NULL || strlen(field) < sizeof ") S 0")
        return false;
    field += strlen(") ");
    *info = (ProcessInfo){.id = id,
                          .parent = (pid_t)strtol(field + 1, NULL, 10),
                          .is_dead = *field == 'Z' || *field == 'X',
                          .is_exiting = (number_in(field, FIELDS_FROM_STATE_TO_FLAGS) & FLAG_EXITING) != 0,
                          .birth = {number_in(field, FIELDS_FROM_STATE_TO_START), id}};
    return true;
}

typedef struct ProcessVisitor {
    void (*visit)(void *context, pid_t id);
    void *context;
} ProcessVisitor;

static void visit_if_process(void *context, int folder, const char *name)
{
    (void)folder;
    const ProcessVisitor *visitor = context;
    if (name[0] >= '1' && name[0] <= '9')
        visitor->visit(visitor->context, (pid_t)strtol(name, NULL, 10));
}

bool processes_each(void (*visit)(void *context, pid_t id), void *context)
{
    return folder_each(AT_FDCWD, "/proc", visit_if_process, &(ProcessVisitor){visit, context});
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

bool birth_is_before(Birth first, Birth second)
{
    return first.ticks != second.ticks ? first.ticks < second.ticks : first.id < second.id;
}

bool process_read_status(pid_t id, ProcessStatus *status)
{
    char path[32] = "/proc/self/status";
    if (id != 0)
        snprintf(path, sizeof path, "/proc/%d/status", (int)id);
    status->text[0] = '\0';
    return (id == 0 || proc_has_our_numbers()) && read_small_file(path, status->text, sizeof status->text);
}

uint64_t process_status_number(const ProcessStatus *status, const char *label, int base)
{
    const char *field = strstr(status->text, label);
    return field != NULL ? strtoull(field + strlen(label), NULL, base) : 0;
}

bool process_swap_oom_score(pid_t id, int *score)
{
    char path[48];
    char old[16] = "";
    char new[16];
    snprintf(path, sizeof path, "/proc/%d/oom_score_adj", (int)id);
    const int file = open(path, O_RDWR | O_CLOEXEC);
    if (file < 0)
        return false;
    const int length = snprintf(new, sizeof new, "%d", *score);
    const bool is_set = read(file, old, sizeof old - 1) > 0 && write(file, new, (size_t)length) == length;
    close(file);
    if (is_set)
        *score = (int)strtol(old, NULL, 10);
    return is_set;
}
