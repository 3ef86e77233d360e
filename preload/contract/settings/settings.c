#include "preload/contract/settings/settings.h"

#include "preload/base/span.h"

const char *result_name(Result result)
{
    static const char names[][12] = {"passed", "skipped", "failure",  "error",
                                     "crash",  "timeout", "sanitizer"};
    return names[result];
}

void chaos_add_names(Text *text, unsigned modes)
{
    for (Span rest = span_of(CHAOS_NAMES); modes != 0 && !span_is_empty(rest); modes >>= 1) {
        const Span name = span_take_until(&rest, ',');
        if (modes & 1)
            text_printf(text, "%.*s%s", (int)span_length(name), name.start, modes > 1 ? "," : "");
    }
}

bool settings_ask_for_hunt(const Settings *settings)
{
    /* Without other shards, `shard` is the number of the first attempt. */
    return settings->criteria == CRITERIA_EVERY &&
           settings->attempts > (settings->shard_count > 1 ? 1 : settings->shard);
}

bool settings_ask_for_long_hunt(const Settings *settings)
{
    return settings_ask_for_hunt(settings) && (settings->attempts >= LONG_HUNT || settings->duration > 0);
}

void settings_limit_to_attempt(Settings *settings, uint64_t number)
{
    settings->attempts = settings->shard = number;
    settings->min_passes = settings->jobs = settings->shard_count = 1;
    settings->jobs_are_auto = false;
    settings->duration = 0;
}

bool settings_may_repeat(const Settings *settings, const Subject *subject)
{
    return (settings->match == NULL || pattern_list_matches(settings->match, subject)) &&
           !pattern_list_matches(settings->exclude, subject);
}

bool settings_may_run(const Settings *settings, const Subject *subject)
{
    return settings->only == NULL || pattern_list_matches(settings->only, subject);
}
