#include "preload/runner/variables.h"

#include "preload/contract/variables.h"
#include "preload/ipc/client.h"
#include "preload/ipc/session.h"
#include "preload/rollback/files/participant.h"
#include "preload/runner/sanitizer.h"

#include <link.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define ATTEMPT "REPEAT_CURRENT_ATTEMPT"
#define JOB "REPEAT_CURRENT_JOB"
#define DIGITS "=                    "
#define ADDRESS ":00000000:00000000:000"

static char inside_entry[] = VARIABLE_INSIDE_TEST "=0" ADDRESS;
static char attempt_entry[] = ATTEMPT DIGITS;
static char job_entry[] = JOB DIGITS;
static const ElfW(auxv_t) * auxiliary_vector;
static char **moved;
static uint32_t current_job;
static char *own_folder_entry;

static size_t count_entries(char *const *entries)
{
    size_t count = 0;
    while (entries != NULL && entries[count] != NULL)
        count++;
    return count;
}

static void move_environment(void)
{
    size_t vector_size = sizeof *auxiliary_vector;
    for (const ElfW(auxv_t) *entry = auxiliary_vector; entry->a_type != AT_NULL; entry++)
        vector_size += sizeof *entry;
    const size_t count = count_entries(environ);
    moved = arena_alloc(&session.arena, (count + 4) * sizeof *moved + vector_size, 1);
    char *files_entry = files_variable();
    size_t kept = 0;
    for (size_t i = 0; i < count; i++) {
        if (!entries_have_same_name(environ[i], inside_entry) &&
            !entries_have_same_name(environ[i], attempt_entry) &&
            (files_entry == NULL || !entries_have_same_name(environ[i], files_entry)))
            moved[kept++] = environ[i];
    }
    moved[kept++] = inside_entry;
    moved[kept++] = attempt_entry;
    if (files_entry != NULL)
        moved[kept++] = files_entry;
    memcpy(&moved[kept + 1], auxiliary_vector, vector_size);
    environ = moved;
}

void variables_make_room(char **arguments)
{
    char **end = arguments + count_entries(arguments) + 1;
    if (environ != end)
        return;
    /* unsetenv() leaves a NULL for each entry that it has taken out. */
    for (end += count_entries(end); *end == NULL;)
        end++;
    auxiliary_vector = (const void *)end;
    move_environment();
}

void variables_prepare_for_main(void)
{
    if (moved != NULL && (environ != moved || moved[count_entries(moved) + 1] == NULL))
        move_environment();
    /* putenv() may leave the only pointer to a block there. */
    if (moved != NULL)
        sanitizer_add_root(moved, count_entries(moved) * sizeof *moved);
}

/* A test may have cleared the environment. */
static void publish(char *entry)
{
    for (char **present = environ; present != NULL && *present != NULL; present++) {
        if (*present == entry)
            return;
    }
    putenv(entry);
}

static void set_number(char *entry, size_t name_size, uint64_t number)
{
    char *end = entry + name_size + 1;
    for (uint64_t rest = number; rest >= 10; rest /= 10)
        end++;
    *end = '\0';
    for (; end > entry + name_size; number /= 10)
        *--end = (char)('0' + number % 10);
    publish(entry);
}

void variables_set_channel(void)
{
    static pid_t supervisor = -1;
    static uint32_t channel;
    if (supervisor != session.supervisor || channel != client_channel_index())
        client_write_address(inside_entry + sizeof inside_entry - sizeof ADDRESS, sizeof ADDRESS);
    supervisor = session.supervisor;
    channel = client_channel_index();
}

void variables_set_inside_test(bool inside)
{
    inside_entry[sizeof VARIABLE_INSIDE_TEST] = inside ? '1' : '0';
    variables_set_channel();
    publish(inside_entry);
}

void variables_set_attempt(uint64_t attempt)
{
    set_number(attempt_entry, sizeof ATTEMPT, attempt);
    if (files_variable() != NULL)
        publish(files_variable());
}

void variables_set_job(uint32_t job)
{
    static Text folder_entry;
    if (job == current_job)
        return;
    if (current_job == 0) {
        char *own = getenv("TMPDIR");
        own_folder_entry = own == NULL ? NULL : own - sizeof "TMPDIR";
    }
    current_job = job;
    if (job != 0) {
        set_number(job_entry, sizeof JOB, job);
        text_truncate(&folder_entry, 0);
        text_printf(&folder_entry, "TMPDIR=%s/%u", session.jobs_folder, job);
        publish(folder_entry.bytes);
        return;
    }
    unsetenv(JOB);
    if (own_folder_entry != NULL)
        putenv(own_folder_entry);
    else
        unsetenv("TMPDIR");
}
