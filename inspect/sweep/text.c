/* A sweep's result for a terminal. */
#include "inspect/lib/display.h"
#include "inspect/sweep/formats.h"
#include "inspect/sweep/result.h"

#include <string.h>

enum { LABEL_WIDTH = 10, MOST_LISTED = 20 };

static void add_line(void *page, const char *label, const char *value)
{
    Text visible = {0};
    add_visible(&visible, value, ONE_LINE);
    text_printf(page, "%s:%*s", label, LABEL_WIDTH - 1 - (int)strlen(label), "");
    /* The others must survive being copied. */
    if (strcmp(label, "remedy") == 0 || strcmp(label, "note") == 0)
        text_add_paragraph(page, text_string(&visible));
    else
        text_printf(page, "%s\n", text_string(&visible));
    text_release(&visible);
}

static void add_list(Text *page, const char *heading, const json_t *entries, ResultPhrase *add)
{
    const size_t count = json_array_size(entries);
    if (count > 0)
        text_printf(page, "\n%s\n", heading);
    for (size_t i = 0; i < count && i < MOST_LISTED; i++) {
        Text line = {0};
        add(&line, json_array_get(entries, i));
        text_add(page, "  ");
        add_visible(page, text_string(&line), ONE_LINE);
        text_add(page, "\n");
        text_release(&line);
    }
    if (count > MOST_LISTED)
        text_printf(page, "  and %zu more, which --json and --html list\n", count - MOST_LISTED);
}

void sweep_write_text(const json_t *result, FILE *out)
{
    Text page = {0};
    result_add_headline(&page, result);
    text_add(&page, ". ");
    result_add_extent(&page, result);
    text_add(&page, ".\n");
    const size_t length = page.length;
    result_add_caveat(&page, result);
    text_add(&page, page.length > length ? "\n" : "");
    const json_t *findings = json_object_get(result, "findings");
    for (size_t i = 0; i < json_array_size(findings); i++) {
        text_add(&page, "\n");
        finding_each_line(json_array_get(findings, i), add_line, &page);
    }
    add_list(&page, TOO_SLOW_HEADING ":", json_object_get(result, "tooSlow"), result_add_too_slow);
    add_list(&page, "Not covered:", json_object_get(result, "notCovered"), result_add_uncovered);
    fputs(text_string(&page), out);
    text_release(&page);
}
