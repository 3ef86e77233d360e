#include "preload/contract/settings/given.h"

const char *given_shown_text(const Given *given)
{
    return given->key == SETTING_CLEANUP && !given->is_other_word ? "..." : given->text;
}

void given_describe(const Given *given, Text *text)
{
    if (given->file != NULL) {
        text_printf(text, "%s = ", setting_info(given->key)->name);
    } else if (given->flag != NULL) {
        text_printf(text, "%s ", given->flag);
    } else {
        setting_add_variable(text, given->key);
        text_add(text, "=");
    }
    text_add_excerpt(text, span_of(given_shown_text(given)));
    if (given->file != NULL) {
        text_printf(text, " (%s:%zu)", given->file, given->line);
    } else if (given->flag != NULL) {
        text_add(text, " (");
        setting_add_variable(text, given->key);
        text_add(text, ")");
    }
}
