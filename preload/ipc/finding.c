#include "preload/ipc/finding.h"

#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

enum { ESCAPE = 033, STATUS_BITS = 8, STATUS_MASK = (1 << STATUS_BITS) - 1 };

static void copy_line_without_colours(char *line, size_t size, const char *text)
{
    const char *end = line + size - 1;
    while (*text != '\0' && *text != '\n' && line < end) {
        if (*text != ESCAPE) {
            *line++ = *text++;
            continue;
        }
        text += strcspn(text, "m");
        text += *text != '\0';
    }
    *line = '\0';
}

void finding_record(Finding *finding, FindingKind kind, const char *text)
{
    const pid_t self = getpid();
    if (kind < finding->kind || (kind == finding->kind && finding->reporter != self))
        return;
    finding->reporter = self;
    copy_line_without_colours(finding->summary, sizeof finding->summary, text);
    finding->kind = kind;
}

FindingKind finding_take(Finding *finding, char *summary)
{
    const uint32_t kind = atomic_exchange(&finding->kind, FINDING_NONE);
    memcpy(summary, finding->summary, FINDING_SUMMARY_SIZE - 1);
    summary[FINDING_SUMMARY_SIZE - 1] = '\0';
    /* A test may have overwritten it. */
    return kind <= FINDING_FAILS_RUN ? (FindingKind)kind : FINDING_NONE;
}

FindingKind finding_explain(Finding *finding, TestOutcome *failure, Text *message)
{
    char summary[FINDING_SUMMARY_SIZE];
    const FindingKind kind = finding_take(finding, summary);
    if (kind == FINDING_NONE)
        return kind;
    if (kind != FINDING_CRASH)
        failure->result = RESULT_SANITIZER;
    else if (failure->result == RESULT_ERROR)
        failure->result = RESULT_CRASH;
    const char *own = failure->message != NULL ? failure->message : "";
    text_truncate(message, 0);
    text_add(message, summary);
    if (own[0] != '\0' && strcmp(own, summary) != 0)
        text_printf(message, "\n%s", own);
    failure->message = text_string(message);
    return kind;
}

void finding_note_exit(Finding *finding, int status)
{
    const pid_t self = getpid();
    finding->exits[self % FINDING_EXIT_COUNT] = (uint64_t)self << STATUS_BITS | (status & STATUS_MASK);
}

void finding_compare_exit(Finding *finding, pid_t process, int wait_status)
{
    if (process <= 0 || !WIFEXITED(wait_status))
        return;
    const uint64_t asked = finding->exits[process % FINDING_EXIT_COUNT];
    if (asked >> STATUS_BITS == (uint64_t)process && (int)(asked & STATUS_MASK) != WEXITSTATUS(wait_status))
        finding_record(finding, FINDING_IN_CHILD, "valgrind: an error or a leak, reported at exit");
}
