#include "preload/events/notices.h"

#include "preload/events/console.h"
#include "preload/events/event_file.h"

#include <inttypes.h>

enum { MOST_PATHS_SAID = 5 };

void notice_warning(const char *format, ...)
{
    Text message = {0};
    va_list arguments;
    va_start(arguments, format);
    text_vprintf(&message, format, arguments);
    va_end(arguments);
    console_warning("%s", text_string(&message));
    event_warning(text_string(&message), false);
    text_release(&message);
}

void notice_settings_without_effect(const RunEvent *run, bool has_failed)
{
    static bool has_begun;
    const IdleSetting *idle = NULL;
    const size_t count = config_idle_settings(run->config, &idle);
    const bool says_all_at_once = run->settings->criteria == CRITERIA_EVERY || run->settings->verbose;
    for (size_t i = 0; i < count; i++) {
        if (!has_begun)
            event_warning(idle[i].warning, true);
        if (says_all_at_once || idle[i].key == SETTING_SHUFFLE ? !has_begun : has_failed)
            console_warning("%s", idle[i].warning);
    }
    has_begun = true;
}

void notice_quarantined(const char *test, const char *reason)
{
    console_say(TONE_WARNING, "%s is quarantined and does not run: %s", test, reason);
    event_test_quarantined(test, reason);
}

void notice_varied(const char *unit, uint64_t attempt, const char *varied)
{
    console_say(TONE_WARNING, "chaos in attempt %" PRIu64 " of %s: %s", attempt, unit, varied);
    event_attempt_varied(unit, attempt, varied);
}

void notice_leftovers(const char *unit, uint64_t attempt, const Leftovers *leftovers)
{
    if (leftovers->count == 0)
        return;
    Text paths = {0};
    for (size_t i = 0; i < leftovers->count && i < MOST_PATHS_SAID; i++)
        text_printf(&paths, "%s%s", i == 0 ? "" : ", ", leftovers->paths[i]);
    if (leftovers->count > MOST_PATHS_SAID)
        text_printf(&paths, " and %zu more", leftovers->count - MOST_PATHS_SAID);
    if (leftovers->kept_in != NULL)
        text_printf(&paths, "; copies are in %s", leftovers->kept_in);
    console_say(TONE_PLAIN, "undid what attempt %" PRIu64 " of %s did to %s", attempt, unit,
                text_string(&paths));
    text_release(&paths);
    event_files_left(unit, attempt, leftovers);
}
