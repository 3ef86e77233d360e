/* Reads `ctest --show-only=json-v1`, which ctest(1) describes. */
#include "inspect/drivers/listing.h"

#include "inspect/drivers/declarations.h"
#include "inspect/lib/json.h"
#include "preload/base/files.h"
#include "preload/base/plain.h"
#include "preload/base/table.h"

#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define TEST_FILE "CTestTestfile.cmake"

static char *joined(Arena *arena, const char *folder, const char *name)
{
    Text path = {0};
    text_printf(&path, "%s/%s", name[0] == '/' ? "" : folder, name + (name[0] == '/'));
    char *kept = arena_string(arena, path.bytes);
    text_release(&path);
    return kept;
}

/* The values of ctest's options are words of their own, or follow a `=`. Only -C may have one attached. */
static const char *option(char *const *words, const char *short_name, const char *long_name)
{
    const char *value = driver_option(words, long_name);
    for (; value == NULL && *words != NULL; words++) {
        if (strcmp(*words, short_name) == 0)
            value = words[1];
    }
    return value;
}

/*
 * Even a listing replaces ctest's last log, and runs the commands of CTestCustom.cmake. So it is made from an
 * empty folder, whose one subfolder is the build folder.
 */
static json_t *list_from_outside(Arena *arena, const char *folder, const char *const *command)
{
    const char *parent = getenv("TMPDIR");
    char *outside =
        joined(arena, parent != NULL && parent[0] == '/' ? parent : "/tmp", "repeat-ctest-XXXXXX");
    if (mkdtemp(outside) == NULL)
        return NULL;
    FILE *file = fopen(joined(arena, outside, TEST_FILE), "we");
    if (file != NULL)
        fprintf(file, "subdirs([=======[%s]=======])\n", folder);
    json_t *listing = file != NULL && fclose(file) == 0 ? listing_run(outside, command) : NULL;
    folder_remove(outside);
    return listing;
}

static json_t *list(Arena *arena, const DriverCall *call, const char *folder)
{
    const char *configuration = driver_option(call->words, "--build-config");
    const char *preset = driver_option(call->words, "--preset");
    /* The filters only make a long list shorter. */
    const bool filters =
        option(call->words, "-U", "--union") == NULL && driver_find_word(call->words, "-U") == NULL;
    const char *const options[][2] = {
        {"-C", configuration != NULL ? configuration : driver_option(call->words, "-C")},
        {"-R", filters ? option(call->words, "-R", "--tests-regex") : NULL},
        {"-E", filters ? option(call->words, "-E", "--exclude-regex") : NULL},
        {"--preset", preset},
    };
    const char *command[2 * COUNT_OF(options) + 3] = {call->program, "--show-only=json-v1"};
    size_t count = 2;
    for (size_t i = 0; i < COUNT_OF(options); i++) {
        if (options[i][1] != NULL) {
            command[count++] = options[i][0];
            command[count++] = options[i][1];
        }
    }
    if (preset != NULL)
        return listing_run(call->folder, command);
    return access(joined(arena, folder, TEST_FILE), R_OK) == 0 ? list_from_outside(arena, folder, command)
                                                               : NULL;
}

/* The limit of a test that has none of its own. */
static Nanoseconds default_limit(Arena *arena, const DriverCall *call, const char *folder)
{
    static const char label[] = "\nTimeOut:";
    const char *given = driver_option(call->words, "--timeout");
    if (given != NULL)
        return listing_limit(strtod(given, NULL));
    Text settings = {0};
    text_add(&settings, "\n");
    text_add_file(&settings, joined(arena, folder, "DartConfiguration.tcl"));
    const char *line = strstr(settings.bytes, label);
    const Nanoseconds limit = line != NULL ? listing_limit(strtod(line + strlen(label), NULL)) : 0;
    text_release(&settings);
    return limit;
}

/* Where the class that starts at `pattern` ends. A `]` that comes first belongs to it. */
static const char *class_end(const char *pattern)
{
    const char *first = pattern + 1 + (pattern[1] == '^');
    return *first == '\0' ? first : strchrnul(first + 1, ']');
}

/* In CMake's expressions a backslash makes any character literal, and braces always are. */
static void add_as_posix(Text *posix, const char *pattern)
{
    for (const char *at = pattern; *at != '\0'; at++) {
        if (*at == '[' && *class_end(at) == ']') {
            text_add_bytes(posix, at, (size_t)(class_end(at) - at) + 1);
            at = class_end(at);
            continue;
        }
        const bool is_escaped = *at == '\\' && at[1] != '\0';
        at += is_escaped;
        if (*at == '{' || (is_escaped && strchr("^$.[*+?()|\\", *at) != NULL))
            text_add(posix, "\\");
        text_add_bytes(posix, at, 1);
    }
}

static const char *any_of(Arena *arena, const json_t *patterns)
{
    Text posix = {0};
    for (size_t i = 0; json_is_string(json_array_get(patterns, i)); i++) {
        text_add(&posix, i > 0 ? "|(" : "(");
        add_as_posix(&posix, json_string_value(json_array_get(patterns, i)));
        text_add(&posix, ")");
    }
    const char *kept = arena_string(arena, posix.bytes);
    text_release(&posix);
    return kept;
}

/* Of ENVIRONMENT_MODIFICATION only NAME=set:VALUE says what the value will be. */
static void add_variables(Arena *arena, ListedTest *test, const json_t *list, const char *operation)
{
    for (size_t i = 0; json_is_string(json_array_get(list, i)); i++) {
        char *variable = arena_string(arena, json_string_value(json_array_get(list, i)));
        char *sign = strchr(variable, '=');
        if (sign == NULL || strncmp(sign + 1, operation, strlen(operation)) != 0)
            continue;
        const char *value = sign + 1 + strlen(operation);
        memmove(sign + 1, value, strlen(value) + 1);
        vector_add_in(arena, &test->variables, variable);
    }
}

static const json_t *property(const json_t *test, const char *name)
{
    const json_t *properties = json_object_get(test, "properties");
    for (size_t i = 0; i < json_array_size(properties); i++) {
        const char *found = json_string_value(json_object_get(json_array_get(properties, i), "name"));
        if (found != NULL && strcmp(found, name) == 0)
            return json_object_get(json_array_get(properties, i), "value");
    }
    return NULL;
}

static DriverTerms terms_of(Arena *arena, const json_t *test, Nanoseconds limit)
{
    if (property(test, "TIMEOUT") != NULL)
        limit = listing_limit(json_number_value(property(test, "TIMEOUT")));
    return (DriverTerms){
        .driver = DRIVER_CTEST,
        .expects_failure = json_is_true(property(test, "WILL_FAIL")),
        .skip_status = (uint8_t)json_integer_value(property(test, "SKIP_RETURN_CODE")),
        .limit = property(test, "TIMEOUT_AFTER_MATCH") == NULL ? limit : 0,
        .patterns = {[OUTPUT_PASSES] = any_of(arena, property(test, "PASS_REGULAR_EXPRESSION")),
                     [OUTPUT_FAILS] = any_of(arena, property(test, "FAIL_REGULAR_EXPRESSION")),
                     [OUTPUT_SKIPS] = any_of(arena, property(test, "SKIP_REGULAR_EXPRESSION"))}};
}

/* False when it has no command. */
static bool read_test(Arena *arena, const json_t *entry, ListedTest *test)
{
    test->name = arena_string(arena, json_string_value(json_object_get(entry, "name")));
    test->folder = arena_string(arena, json_string_value(property(entry, "WORKING_DIRECTORY")));
    add_variables(arena, test, property(entry, "ENVIRONMENT"), "");
    add_variables(arena, test, property(entry, "ENVIRONMENT_MODIFICATION"), "set:");
    return test->name != NULL && test->folder != NULL &&
           listing_set_command(arena, test, json_object_get(entry, "command"));
}

/* What the tests declare about each other. */

typedef Vector(const json_t *) Entries;

typedef struct Relations {
    Arena *arena;
    Entries of_fixtures; /* the tests that set one up or clean one up */
    Table(const json_t) awaited;
} Relations;

static void add_property(Arena *arena, Words *words, const json_t *entry, const char *name)
{
    const json_t *list = property(entry, name);
    for (size_t i = 0; json_is_string(json_array_get(list, i)); i++)
        words_add(arena, words, json_string_value(json_array_get(list, i)));
}

/* Whether `helper` has a fixture in its `role` that `entry` needs. */
static bool serves(const json_t *helper, const char *role, const json_t *entry)
{
    const json_t *needed = property(entry, "FIXTURES_REQUIRED");
    for (size_t i = 0; i < json_array_size(needed); i++) {
        if (json_array_includes(property(helper, role), json_array_get(needed, i)))
            return true;
    }
    return false;
}

/* With these options the user keeps ctest from running some fixtures. */
static bool leaves_out_fixtures(char *const *words)
{
    for (; *words != NULL; words++) {
        if (plain_after(*words, "--fixture-exclude-") != NULL || plain_equal(*words, "-FA") ||
            plain_equal(*words, "-FS") || plain_equal(*words, "-FC"))
            return true;
    }
    return false;
}

static Relations relations_of(Arena *arena, const DriverCall *call, const json_t *entries)
{
    Relations relations = {.arena = arena};
    for (size_t i = 0; i < json_array_size(entries); i++) {
        const json_t *entry = json_array_get(entries, i);
        const json_t *depends = property(entry, "DEPENDS");
        for (size_t j = 0; json_is_string(json_array_get(depends, j)); j++) {
            const Key name = key_of(json_string_value(json_array_get(depends, j)));
            if (table_find(&relations.awaited, name) == NULL)
                table_add(&relations.awaited, name, entry);
        }
        if ((property(entry, "FIXTURES_SETUP") != NULL || property(entry, "FIXTURES_CLEANUP") != NULL) &&
            !json_is_true(property(entry, "DISABLED")) && !leaves_out_fixtures(call->words))
            vector_add_in(arena, &relations.of_fixtures, entry);
    }
    return relations;
}

static bool entries_include(Entries entries, const json_t *wanted)
{
    VECTOR_EACH (entry, &entries) {
        if (*entry == wanted)
            return true;
    }
    return false;
}

/* The test itself, and all that ctest would add to run it alone. A setup may need further fixtures. */
static Entries with_helpers(const Relations *relations, const json_t *entry)
{
    Entries all = {0};
    vector_add_in(relations->arena, &all, entry);
    for (size_t i = 0; i < all.count; i++) {
        VECTOR_EACH (helper, &relations->of_fixtures) {
            if ((serves(*helper, "FIXTURES_SETUP", all.items[i]) ||
                 serves(*helper, "FIXTURES_CLEANUP", all.items[i])) &&
                !entries_include(all, *helper))
                vector_add_in(relations->arena, &all, *helper);
        }
    }
    return all;
}

static bool waits_for_any(const json_t *entry, Entries others)
{
    VECTOR_EACH (other, &others) {
        if (*other != entry &&
            (json_array_includes(property(entry, "DEPENDS"), json_object_get(*other, "name")) ||
             serves(*other, "FIXTURES_SETUP", entry) || serves(entry, "FIXTURES_CLEANUP", *other)))
            return true;
    }
    return false;
}

/* Takes out one that may run now. The test itself goes last among those, so that its setups come before it.
 */
static const json_t *take_next(Entries *left, const json_t *test)
{
    size_t chosen = 0;
    for (size_t i = left->count; i-- > 0;) {
        if (left->items[i] != test && !waits_for_any(left->items[i], *left))
            chosen = i;
    }
    const json_t *next = left->items[chosen];
    memmove(&left->items[chosen], &left->items[chosen + 1],
            (--left->count - chosen) * sizeof(const json_t *));
    return next;
}

static void add_shell_command(Arena *arena, Text *script, const char *separator, const json_t *entry)
{
    ListedTest test = {0};
    if (!read_test(arena, entry, &test))
        return;
    text_printf(script, "%s(cd ", script->length > 0 ? separator : "");
    text_add_shell_word(script, test.folder);
    text_add(script, " && exec env");
    VECTOR_EACH (variable, &test.variables) {
        text_add(script, " ");
        text_add_shell_word(script, *variable);
    }
    /* env would take a path with a `=` in it for a variable. */
    text_add(script, " /bin/sh -c 'exec \"$@\"' fixture");
    VECTOR_EACH (word, &test.command) {
        text_add(script, " ");
        text_add_shell_word(script, *word);
    }
    text_add(script, ")");
}

static const char *declarations_of(const Relations *relations, const json_t *entry, const char *name)
{
    Arena *arena = relations->arena;
    Declarations declarations = {.name = table_find(&relations->awaited, key_of(name)) != NULL ? name : NULL};
    add_property(arena, &declarations.depends, entry, "DEPENDS");
    Text setup = {0};
    Text cleanup = {0};
    bool has_had_turn = false;
    for (Entries left = with_helpers(relations, entry); left.count > 0;) {
        const json_t *next = take_next(&left, entry);
        declarations.runs_alone |= json_is_true(property(next, "RUN_SERIAL"));
        add_property(arena, &declarations.locks, next, "RESOURCE_LOCK");
        add_property(arena, &declarations.fixtures, next, "FIXTURES_SETUP");
        add_property(arena, &declarations.fixtures, next, "FIXTURES_REQUIRED");
        add_property(arena, &declarations.fixtures, next, "FIXTURES_CLEANUP");
        has_had_turn |= next == entry;
        if (next != entry)
            add_shell_command(arena, has_had_turn ? &cleanup : &setup, has_had_turn ? "; " : " && ", next);
    }
    declarations.setup = setup.length > 0 ? setup.bytes : NULL;
    declarations.cleanup = cleanup.length > 0 ? cleanup.bytes : NULL;
    const char *text = declarations_write(arena, &declarations);
    text_release(&setup);
    text_release(&cleanup);
    return text;
}

bool ctest_list_tests(Arena *arena, const DriverCall *call, ListedTests *tests)
{
    const char *given = driver_option(call->words, "--test-dir");
    const char *folder = given != NULL ? joined(arena, call->folder, given) : call->folder;
    json_t *listing = list(arena, call, folder);
    const json_t *entries = json_object_get(listing, "tests");
    const Nanoseconds limit = default_limit(arena, call, folder);
    Relations relations = relations_of(arena, call, call->wants_declarations ? entries : NULL);
    for (size_t i = 0; i < json_array_size(entries); i++) {
        const json_t *entry = json_array_get(entries, i);
        ListedTest test = {.terms = terms_of(arena, entry, limit)};
        if (!read_test(arena, entry, &test))
            continue;
        if (call->wants_declarations)
            test.terms.declarations = declarations_of(&relations, entry, test.name);
        vector_add_in(arena, tests, test);
    }
    table_release(&relations.awaited);
    const bool is_listed = entries != NULL;
    json_decref(listing);
    return is_listed;
}
