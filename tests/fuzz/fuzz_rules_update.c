/* Has `report --rules` update the input. What it writes must be a rules file, which a second update keeps. */
#include "inspect/report/collect.h"
#include "inspect/report/rules_update.h"
#include "inspect/report/totals.h"

#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

#define ENDED(test, result)                                                                    \
    "{\"version\":1,\"kind\":\"testEnded\",\"time\":1,\"testID\":\"" test "\",\"unit\":\"g\"," \
    "\"iteration\":1,\"result\":\"" result "\",\"duration\":0}\n"

static char events[] = ENDED("g/a", "failure") ENDED("g/a", "passed") ENDED("g/b", "passed");

/* NULL when the file is refused. */
static char *update(const void *old, size_t size)
{
    const int file = memfd_create("rules", 0);
    if (file < 0 || write(file, old, size) != (ssize_t)size)
        abort();
    char path[64];
    snprintf(path, sizeof path, "/proc/%d/fd/%d", (int)getpid(), file);
    Report report;
    Text error = {0};
    report_init(&report, false);
    FILE *in = fmemopen(events, strlen(events), "r");
    if (!collect_events(&report, in, "events", &error))
        abort();
    report_close(&report);
    char *updated = NULL;
    FILE *out = open_memstream(&updated, &size);
    const bool is_written = write_rules(&report, path, out, &error);
    fclose(out);
    fclose(in);
    close(file);
    report_deinit(&report);
    text_release(&error);
    if (!is_written)
        free(updated);
    return is_written ? updated : NULL;
}

/* The date of expiry moves on at midnight. */
static size_t count_lines(const char *text)
{
    size_t count = 0;
    for (const char *at = strchr(text, '\n'); at != NULL; at = strchr(at + 1, '\n'))
        count++;
    return count;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    char *once = update(data, size);
    char *twice = once != NULL ? update(once, strlen(once)) : NULL;
    if (once != NULL && (twice == NULL || count_lines(once) != count_lines(twice))) {
        fprintf(stderr, "once:\n%s\ntwice:\n%s\n", once, twice != NULL ? twice : "refused");
        abort();
    }
    free(once);
    free(twice);
    return 0;
}
