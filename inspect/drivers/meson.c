/* Reads meson-info/intro-tests.json, which meson's manual describes under "IDE integration". */
#include "inspect/drivers/listing.h"

#include "inspect/drivers/declarations.h"
#include "inspect/lib/embed.h"

#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

EMBED(meson_private_script, "inspect/drivers/meson_private.py");

/* For each test, in the same order: its name, whether it should fail, and the factor of its limit. */
static json_t *read_private_data(const DriverCall *call)
{
    const char *setup = driver_option(call->words, "--setup");
    const char *const command[] = {call->program, "-ISc", meson_private_script, setup != NULL ? setup : "",
                                   NULL};
    return call->program != NULL ? listing_run(call->folder, command) : NULL;
}

static DriverTerms terms_of(const DriverCall *call, const json_t *entry, const json_t *private_data)
{
    if (!json_equal(json_array_get(private_data, 0), json_object_get(entry, "name")))
        private_data = NULL;
    const char *given = driver_option(call->words, "--timeout-multiplier");
    if (given == NULL)
        given = driver_option(call->words, "-t");
    const double factor =
        given != NULL ? strtod(given, NULL) : json_number_value(json_array_get(private_data, 2));
    const double seconds = json_number_value(json_object_get(entry, "timeout"));
    const char *protocol = json_string_value(json_object_get(entry, "protocol"));
    return (DriverTerms){.driver = DRIVER_MESON,
                         .expects_failure = json_is_true(json_array_get(private_data, 1)),
                         .reads_tap = protocol != NULL && strcmp(protocol, "tap") == 0,
                         .limit = seconds > 0 ? listing_limit(seconds * factor) : 0};
}

static void add_variables(Arena *arena, ListedTest *test, json_t *variables)
{
    Text variable = {0};
    const char *name = NULL;
    const json_t *value = NULL;
    json_object_foreach(variables, name, value)
    {
        text_truncate(&variable, 0);
        text_printf(&variable, "%s=%s", name, json_is_string(value) ? json_string_value(value) : "");
        vector_add_in(arena, &test->variables, arena_string(arena, variable.bytes));
    }
    text_release(&variable);
}

bool meson_list_tests(Arena *arena, const DriverCall *call, ListedTests *tests)
{
    char path[2 * PATH_MAX];
    snprintf(path, sizeof path, "%s/meson-info/intro-tests.json", call->folder);
    json_t *entries = json_load_file(path, 0, NULL);
    if (entries == NULL)
        return false;
    json_t *private_data = read_private_data(call);
    for (size_t i = 0; i < json_array_size(entries); i++) {
        const json_t *entry = json_array_get(entries, i);
        const char *folder = json_string_value(json_object_get(entry, "workdir"));
        ListedTest test = {.name = arena_string(arena, json_string_value(json_object_get(entry, "name"))),
                           .folder = arena_string(arena, folder != NULL ? folder : call->folder),
                           .terms = terms_of(call, entry, json_array_get(private_data, i))};
        if (call->wants_declarations)
            test.terms.declarations = declarations_write(
                arena, &(Declarations){.runs_alone = json_is_false(json_object_get(entry, "is_parallel"))});
        add_variables(arena, &test, json_object_get(entry, "env"));
        if (test.name != NULL && listing_set_command(arena, &test, json_object_get(entry, "cmd")))
            vector_add_in(arena, tests, test);
    }
    json_decref(private_data);
    json_decref(entries);
    return true;
}
