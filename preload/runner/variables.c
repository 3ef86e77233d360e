#include "preload/runner/variables.h"

#include "preload/ipc/session.h"
#include "preload/support/handshake.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define ATTEMPT "REPEAT_CURRENT_ATTEMPT"
#define JOB "REPEAT_CURRENT_JOB"
#define DIGITS "=                    "

static char inside_entry[] = HANDSHAKE_INSIDE_TEST DIGITS;
static char attempt_entry[] = ATTEMPT DIGITS;
static char job_entry[] = JOB DIGITS;
static uint32_t current_job;
static char *own_folder_entry;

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

void variables_set_inside_test(bool inside)
{
    set_number(inside_entry, sizeof HANDSHAKE_INSIDE_TEST, inside);
}

void variables_set_attempt(uint64_t attempt)
{
    set_number(attempt_entry, sizeof ATTEMPT, attempt);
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
