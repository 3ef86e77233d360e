#include "inspect/list/fixed_names.h"

#include "inspect/lib/paths.h"
#include "preload/base/plain.h"
#include "preload/base/table.h"
#include "preload/base/text.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* How the symbols of these members end. */
#define TEST_BODY "8TestBodyEv"
#define TEST_INFO "10test_info_E"

/* A method without parameters, and the two innermost scopes around it. */
typedef struct Method {
    const char *outer; /* NULL when there is none. */
    const char *class_name;
    const char *name;
} Method;

static bool ends_with(const char *string, const char *ending)
{
    return strlen(string) >= strlen(ending) && strcmp(string + strlen(string) - strlen(ending), ending) == 0;
}

/* A mangled name spells each scope after its length. Template arguments follow the class, and are not read.
 */
static bool read_method(const char *symbol, Method *method, Arena *arena)
{
    static const char *const names[] = {
        "TestBody",          "SetUp",         "TearDown",        "SetUpTestSuite",
        "TearDownTestSuite", "SetUpTestCase", "TearDownTestCase"};
    const char *cursor = plain_after(symbol, "_ZN");
    if (cursor == NULL || plain_after(cursor, "7testing") != NULL || !ends_with(cursor, "Ev"))
        return false;
    *method = (Method){0};
    const char *end = NULL;
    for (size_t i = 0; i < sizeof names / sizeof names[0] && end == NULL; i++) {
        char ending[32];
        const int length = snprintf(ending, sizeof ending, "%zu%sEv", strlen(names[i]), names[i]);
        end = ends_with(cursor, ending) ? cursor + strlen(cursor) - length : NULL;
        method->name = names[i];
    }
    while (end != NULL && cursor < end && isdigit((unsigned char)*cursor)) {
        char *scope = NULL;
        const unsigned long length = strtoul(cursor, &scope, 10);
        if (scope > end || length > (size_t)(end - scope))
            return false;
        method->outer = method->class_name;
        method->class_name = arena_copy(arena, scope, length);
        cursor = scope + length;
    }
    return method->class_name != NULL;
}

static bool holds_string(Bytes data, const char *string)
{
    return data.size > 0 && memmem(data.start, data.size, string, strlen(string) + 1) != NULL;
}

/* TEST(Suite, Name) makes the class Suite_Name_Test. Where both hold underscores, their strings tell them
 * apart. */
static const char *test_name(const ElfFile *file, const Method *method, Arena *arena)
{
    const char *typed_suite = method->outer != NULL ? plain_after(method->outer, "gtest_suite_") : NULL;
    if (typed_suite != NULL && ends_with(typed_suite, "_"))
        return path_printf(arena, "%.*s/%s", (int)strlen(typed_suite) - 1, typed_suite, method->class_name);
    if (!ends_with(method->class_name, "_Test"))
        return method->class_name;
    char *name = arena_copy(arena, method->class_name, strlen(method->class_name) - strlen("_Test"));
    char *const first = strchr(name, '_');
    const Bytes strings = elf_file_section_bytes(file, elf_file_section(file, ".rodata"));
    for (char *gap = first != strrchr(name, '_') ? first : NULL; gap != NULL; gap = strchr(gap + 1, '_')) {
        *gap = '\0';
        const bool divides = holds_string(strings, name) && holds_string(strings, gap + 1);
        *gap = divides ? '/' : '_';
        if (divides)
            return name;
    }
    if (first != NULL)
        *first = '/';
    return name;
}

static bool recognise(const Binary *binary, const Symbol *symbol, bool runs_unity, FixedName *found,
                      Arena *arena)
{
    Method method;
    if (runs_unity && (strcmp(symbol->name, "setUp") == 0 || strcmp(symbol->name, "tearDown") == 0)) {
        *found = (FixedName){ITEM_FIXTURE, "unity", symbol->name, {.name = symbol->name}, false};
    } else if (!read_method(symbol->name, &method, arena)) {
        return false;
    } else if (strcmp(method.name, "TestBody") == 0) {
        *found = (FixedName){
            ITEM_TEST, "gtest", test_name(binary->file, &method, arena), {.name = method.name}, false};
    } else {
        *found = (FixedName){ITEM_FIXTURE,
                             "gtest",
                             path_printf(arena, "%s::%s", method.class_name, method.name),
                             {.name = method.name},
                             false};
    }
    found->definition.address = symbol->address;
    return true;
}

/* Unity brings empty fixtures for programs that have none. */
static bool is_frameworks_own(const Definition *definition)
{
    const char *file = definition->file != NULL ? path_base_name(definition->file) : "";
    return strcmp(file, "unity.h") == 0 || strcmp(file, "unity.c") == 0 ||
           strcmp(file, "unity_fixture.c") == 0;
}

typedef Table(bool) PlainTests;

static Key key_of_class(const char *member_symbol, const char *member)
{
    return key_of_bytes(member_symbol, strlen(member_symbol) - strlen(member));
}

/* Only the class of a test without parameters or types has this variable. */
static void find_plain_tests(const SymbolList *variables, PlainTests *plain, Arena *arena)
{
    for (size_t i = 0; i < variables->count; i++) {
        if (ends_with(variables->items[i].name, TEST_INFO))
            *table_get(plain, key_of_class(variables->items[i].name, TEST_INFO), arena) = true;
    }
}

FixedNames fixed_names_find(Binary *binary, const SymbolList *variables, bool runs_unity, Arena *arena,
                            Problem *problem)
{
    PlainTests plain = {0};
    find_plain_tests(variables, &plain, arena);
    FixedNames kept = {0};
    bool has_test_bodies = false;
    for (size_t i = 0; i < binary->functions.count; i++) {
        FixedName found;
        if (!recognise(binary, &binary->functions.items[i], runs_unity, &found, arena))
            continue;
        has_test_bodies |= found.kind == ITEM_TEST;
        found.is_whole_id =
            found.kind == ITEM_TEST &&
            table_find(&plain, key_of_class(binary->functions.items[i].name, TEST_BODY)) != NULL;
        vector_add_in(arena, &kept, found);
    }
    table_release(&plain);
    FixedName *items = kept.items;
    const size_t count = kept.count;
    Definition *definitions = arena_alloc(arena, count, sizeof *definitions);
    for (size_t i = 0; i < count; i++)
        definitions[i] = items[i].definition;
    definitions_find(binary, definitions, count, DETAIL_PLACE, problem);

    kept.count = 0;
    for (size_t i = 0; i < count; i++) {
        items[i].definition.file = definitions[i].file;
        items[i].definition.line = definitions[i].line;
        /* Without tests, a method called SetUp is nobody's fixture. */
        if (strcmp(items[i].framework, "unity") == 0 ? !is_frameworks_own(&definitions[i]) : has_test_bodies)
            items[kept.count++] = items[i];
    }
    return kept;
}
