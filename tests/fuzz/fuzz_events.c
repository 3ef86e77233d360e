/*
 * Feeds the input to the event reader, and what that accepts to every writer. Besides not crashing: the JUnit
 * is well-formed, the page's data and the JSON report parse, the rules file parses, and the Markdown keeps to
 * its size.
 */
#include "inspect/report/collect.h"
#include "inspect/report/rules_update.h"
#include "inspect/report/totals.h"
#include "inspect/report/writers.h"
#include "preload/contract/settings/rules.h"

#include <jansson.h>
#include <libxml/parser.h>
#include <stdlib.h>
#include <string.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void require(bool holds, const char *document)
{
    if (!holds) {
        fprintf(stderr, "bad document:\n%s\n", document);
        abort();
    }
}

static void check_junit(const char *document)
{
    xmlDoc *parsed = xmlReadMemory(document, (int)strlen(document), "junit", NULL, XML_PARSE_NONET);
    require(parsed != NULL, document);
    xmlFreeDoc(parsed);
}

static void check_html(const char *document)
{
    static const char opening[] = "id=\"data\">";
    const char *data = strstr(document, opening) + strlen(opening);
    json_t *parsed = json_loadb(data, strcspn(data, "<"), 0, NULL);
    require(parsed != NULL, data);
    json_decref(parsed);
}

static void check_markdown(const char *document)
{
    require(strlen(document) < 65536, document);
}

static void check_rules(const char *document)
{
    Arena arena = {0};
    Text error = {0};
    Rules rules;
    char *const environment[] = {NULL};
    const bool parsed = rules_parse(&arena, "rules", span_of(document), environment, &rules, &error);
    if (!parsed)
        fprintf(stderr, "%s\n", text_string(&error));
    require(parsed, document);
    text_release(&error);
    arena_release(&arena);
}

static bool write_plain_table(Report *report, FILE *out, Text *error)
{
    (void)error;
    write_table(report, out, false, "");
    return true;
}

static bool write_new_rules(Report *report, FILE *out, Text *error)
{
    return write_rules(report, "-", out, error);
}

static void check_json(const char *document)
{
    json_t *parsed = json_loads(document, 0, NULL);
    require(parsed != NULL, document);
    json_decref(parsed);
}

static void check_table(const char *document)
{
    require(strpbrk(document, "\033\r\b") == NULL, document);
}

static void write_and_check(Report *report, Writer *writer, void (*check)(const char *document), Text *error)
{
    char *document = NULL;
    size_t size = 0;
    FILE *out = open_memstream(&document, &size);
    const bool written = writer(report, out, error);
    fclose(out);
    if (written)
        check(document);
    free(document);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    FILE *stream = fmemopen((void *)data, size, "r");
    if (stream == NULL)
        return 0;
    Report report;
    Text error = {0};
    report_init(&report, true);
    if (collect_events(&report, stream, "input.jsonl", &error)) {
        report_close(&report);
        write_and_check(&report, write_plain_table, check_table, &error);
        write_and_check(&report, write_junit, check_junit, &error);
        write_and_check(&report, write_html, check_html, &error);
        write_and_check(&report, write_markdown, check_markdown, &error);
        write_and_check(&report, write_json, check_json, &error);
        write_and_check(&report, write_new_rules, check_rules, &error);
    }
    report_deinit(&report);
    text_release(&error);
    fclose(stream);
    return 0;
}
