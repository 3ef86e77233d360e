#include "inspect/report/backtrace.h"

#include "inspect/lib/json.h"

void backtrace_pack(Text *packed, const EventPlaces *frames)
{
    if (frames->count == 0)
        return;
    json_t *list = json_array();
    VECTOR_EACH (frame, frames)
        json_array_append_new(list,
                              json_pack("{sssssososs*}", "function", frame->function, "file", frame->file,
                                        "line", json_count(frame->line), "thread", json_count(frame->thread),
                                        "module", frame->module[0] != '\0' ? frame->module : NULL));
    text_add_json(packed, list);
    json_decref(list);
}

json_t *backtrace_unpack(const char *packed)
{
    return packed[0] == '\0' ? NULL : json_loads(packed, 0, NULL);
}

static void add_frame(Text *text, const char *indent, const json_t *frame)
{
    const char *function = json_get_string(frame, "function", "");
    const char *module = json_get_string(frame, "module", "");
    const uint64_t line = json_get_count(frame, "line", 0);
    text_printf(text, "%sat %s", indent, function[0] != '\0' ? function : "??");
    if (line > 0)
        text_printf(text, " (%s:%ju)", json_get_string(frame, "file", ""), (uintmax_t)line);
    else if (module[0] != '\0')
        text_printf(text, " (in %s)", path_base_name(module));
    text_add(text, "\n");
}

static uint64_t thread_of(const json_t *frames, size_t index)
{
    return json_get_count(json_array_get(frames, index), "thread", 1);
}

void add_backtrace(Text *text, const char *packed, size_t most)
{
    json_t *frames = backtrace_unpack(packed);
    const size_t count = json_array_size(frames);
    for (size_t first = 0, end = 0; first < count; first = end) {
        while (end < count && thread_of(frames, end) == thread_of(frames, first))
            end++;
        if (end - first < count)
            text_printf(text, "thread %ju:\n", (uintmax_t)thread_of(frames, first));
        for (size_t i = first; i < end && i - first < most; i++)
            add_frame(text, end - first < count ? "  " : "", json_array_get(frames, i));
        if (end - first > most)
            text_printf(text, "and %zu more\n", end - first - most);
    }
    json_decref(frames);
}
