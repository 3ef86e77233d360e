#include "inspect/report/backtrace.h"

#include "inspect/lib/event_reader.h"

static int add_packed(const char *bytes, size_t length, void *packed)
{
    text_add_bytes(packed, bytes, length);
    return 0;
}

const json_t *backtrace_place(const json_t *issue)
{
    const json_t *frames = json_object_get(issue, "backtrace");
    for (size_t i = 0; i < json_array_size(frames); i++) {
        if (*event_string(json_array_get(frames, i), "file", "") != '\0')
            return json_array_get(frames, i);
    }
    return issue;
}

void backtrace_pack(Text *packed, const json_t *frames)
{
    if (json_array_size(frames) == 0)
        return;
    json_t *clean = json_array();
    for (size_t i = 0; i < json_array_size(frames); i++) {
        const json_t *frame = json_array_get(frames, i);
        json_array_append_new(clean,
                              json_pack("{sssssIsIss*}", "function", event_string(frame, "function", ""),
                                        "file", event_string(frame, "file", ""), "line",
                                        (json_int_t)event_count(frame, "line", 0), "thread",
                                        (json_int_t)event_count(frame, "thread", 1), "module",
                                        event_string(frame, "module", NULL)));
    }
    json_dump_callback(clean, add_packed, packed, JSON_COMPACT);
    json_decref(clean);
}

json_t *backtrace_unpack(const char *packed)
{
    return packed[0] == '\0' ? NULL : json_loads(packed, 0, NULL);
}

static void add_frame(Text *text, const char *indent, const json_t *frame)
{
    const char *function = event_string(frame, "function", "");
    const char *module = event_string(frame, "module", "");
    const uint64_t line = event_count(frame, "line", 0);
    text_printf(text, "%sat %s", indent, function[0] != '\0' ? function : "??");
    if (line > 0)
        text_printf(text, " (%s:%ju)", event_string(frame, "file", ""), (uintmax_t)line);
    else if (module[0] != '\0')
        text_printf(text, " (in %s)", path_base_name(module));
    text_add(text, "\n");
}

static uint64_t thread_of(const json_t *frames, size_t index)
{
    return event_count(json_array_get(frames, index), "thread", 1);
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
