/*
 * The formats. Each takes a closed Report, which it may sort. Each returns false, with the cause in `error`,
 * when it cannot make its document; errors of the stream are left for the caller to find there.
 */
#ifndef REPEAT_REPORT_WRITERS_H
#define REPEAT_REPORT_WRITERS_H

#include "inspect/report/report.h"

#include <stdio.h>

typedef bool Writer(Report *report, FILE *out, Text *error);

Writer write_junit;
Writer write_html;
Writer write_markdown;
Writer write_json;

/* Up to <body>, with the report's style, its dark theme, and a copy button for each <code> in a ".command".
 * The two parts of the title are not escaped. */
void write_page_start(FILE *out, const char *headline, const char *subject);

/* Each line starts with `margin`. */
void write_table(Report *report, FILE *out, bool colour, const char *margin);

#endif
