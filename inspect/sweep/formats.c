/* A sweep's result for a terminal, and as one page that can be read without a network or JavaScript. */
#include "inspect/lib/display.h"
#include "inspect/lib/json.h"
#include "inspect/report/writers.h"
#include "inspect/sweep/result.h"

#include <string.h>

enum { LABEL_WIDTH = 10, MOST_LISTED = 20 };

static void add_line(void *page, const char *label, const char *value)
{
    Text visible = {0};
    add_visible(&visible, value, ONE_LINE);
    text_printf(page, "%s:%*s", label, LABEL_WIDTH - 1 - (int)strlen(label), "");
    /* Only prose is wrapped. IDs, paths and commands stay on one line, so that they can be copied. */
    if (strcmp(label, "remedy") == 0 || strcmp(label, "why") == 0)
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

static void put_element(FILE *out, const char *tag, const char *attributes, const char *content)
{
    Text escaped = {0};
    add_html(&escaped, content);
    fprintf(out, "<%s%s>%s</%s>\n", tag, attributes, text_string(&escaped), tag);
    text_release(&escaped);
}

static void put_phrase(FILE *out, const char *tag, const char *attributes, ResultPhrase *add,
                       const json_t *of)
{
    Text phrase = {0};
    add(&phrase, of);
    if (phrase.length > 0)
        put_element(out, tag, attributes, text_string(&phrase));
    text_release(&phrase);
}

static void put_line(void *out, const char *label, const char *value)
{
    put_element(out, "dt", "", label);
    fprintf(out, "<dd class=\"%s\">", label);
    put_element(out, strcmp(label, "command") == 0 ? "code" : "span", "", value);
    fputs("</dd>\n", out);
}

static void put_list(FILE *out, const char *heading, const json_t *entries, ResultPhrase *add)
{
    if (json_array_size(entries) == 0)
        return;
    put_element(out, "h2", "", heading);
    fputs("<ul class=\"sheet\">\n", out);
    for (size_t i = 0; i < json_array_size(entries); i++)
        put_phrase(out, "li", "", add, json_array_get(entries, i));
    fputs("</ul>\n", out);
}

void sweep_write_html(const json_t *result, FILE *out)
{
    const json_t *findings = json_object_get(result, "findings");
    const char *state = json_array_size(findings) > 0                 ? "flaky"
                        : json_get_flag(result, "interrupted", false) ? "unfinished"
                                                                      : "passed";
    Text headline = {0};
    result_add_headline(&headline, result);
    write_page_start(out, text_string(&headline), "sweep");
    text_release(&headline);
    fprintf(out, "<header data-state=\"%s\">\n", state);
    put_phrase(out, "h1", "", result_add_headline, result);
    put_element(out, "p", " id=\"totals\"", "Sweep for flaky tests");
    put_phrase(out, "p", " id=\"extent\"", result_add_extent, result);
    fputs("</header>\n<main>\n", out);
    put_phrase(out, "p", " class=\"warning\"", result_add_caveat, result);
    for (size_t i = 0; i < json_array_size(findings); i++) {
        fputs("<dl class=\"sheet finding\">\n", out);
        finding_each_line(json_array_get(findings, i), put_line, out);
        fputs("</dl>\n", out);
    }
    put_list(out, TOO_SLOW_HEADING, json_object_get(result, "tooSlow"), result_add_too_slow);
    put_list(out, "Not covered", json_object_get(result, "notCovered"), result_add_uncovered);
    fputs("</main>\n</body>\n</html>\n", out);
}
