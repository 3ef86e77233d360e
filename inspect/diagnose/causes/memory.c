#include "inspect/diagnose/causes/memory.h"

#include "preload/base/plain.h"

#include <glob.h>
#include <libxml/parser.h>
#include <stdlib.h>
#include <string.h>

#define VALGRIND_START (20 * SECOND)

enum { FILLED_RUNS = 4, VALGRIND_SLOWNESS = 50 };

typedef struct MemoryError {
    const char *what; /* NULL for none */
    SourcePlace place;
    const char *origin; /* such as who made the unset value, or freed the block */
    SourcePlace origin_place;
    bool is_in_test; /* and not in main() before it */
} MemoryError;

static bool try_filling(const Study *study, ExperimentName name, Outcome sought)
{
    for (int run = 0; run < FILLED_RUNS && (run == 0 || !study_is_overdue(study)); run++) {
        if (experiment_run(study->runner, &study->of[name]) == sought)
            return study_compare_one(study, name, QUICK_ROUNDS) != NULL &&
                   study_conclude_from(study, &study->of[name], &study->of[ALONE], &designs[name]);
    }
    return false;
}

bool memory_try_filling(const Study *study)
{
    if (count_all_failed(study->of[ALONE].count))
        return try_filling(study, STACK_ZEROS, PASSED);
    /* With threads, a freed block that is still in use is more likely a race. */
    return try_filling(study, STACK_CHAOS, FAILED) ||
           ((study->traits & TRAIT_THREADS) == 0 && try_filling(study, HEAP_CHAOS, FAILED));
}

static bool is_named(const xmlNode *node, const char *name)
{
    return node->type == XML_ELEMENT_NODE && strcmp((const char *)node->name, name) == 0;
}

static const char *text_of(const xmlNode *node)
{
    return node->children != NULL && node->children->content != NULL ? (const char *)node->children->content
                                                                     : "";
}

static const char *text_in(const xmlNode *parent, const char *name)
{
    for (const xmlNode *node = parent->children; node != NULL; node = node->next) {
        if (is_named(node, name))
            return text_of(node);
    }
    return "";
}

static bool is_own_library(const char *module)
{
    return plain_after(path_base_name(module), "librepeat.so") != NULL;
}

/* The innermost of these frames that is the user's, with its callers. */
static SourcePlace place_in(Arena *arena, const xmlNode *frame, bool *is_in_test)
{
    if (frame == NULL)
        return (SourcePlace){0};
    const SourcePlace outer = place_in(arena, frame->next, is_in_test);
    if (!is_named(frame, "frame"))
        return outer;
    const char *module = text_in(frame, "obj");
    const char *name = text_in(frame, "file");
    const char *file = name[0] != '\0' ? arena_printf(arena, "%s/%s", text_in(frame, "dir"), name) : "";
    *is_in_test |= is_own_library(module);
    if (text_in(frame, "fn")[0] == '\0' || is_own_library(module) ||
        plain_after(module, "/usr/lib") != NULL || plain_after(module, "/lib") != NULL ||
        strstr(module, "/vgpreload_") != NULL || !file_is_of_user(file))
        return outer;
    SourcePlace *caller = outer.function != NULL ? arena_alloc(arena, 1, sizeof *caller) : NULL;
    if (caller != NULL)
        *caller = outer;
    return (SourcePlace){.function = arena_string(arena, text_in(frame, "fn")),
                         .file = file,
                         .line = strtoull(text_in(frame, "line"), NULL, 10),
                         .caller = caller};
}

static MemoryError error_in(Arena *arena, const xmlNode *element)
{
    MemoryError error = {.what = arena_string(arena, text_in(element, "what")),
                         .origin = arena_string(arena, text_in(element, "auxwhat"))};
    size_t stacks = 0;
    bool unwanted = false;
    for (const xmlNode *node = element->children; node != NULL && stacks < 2; node = node->next) {
        if (is_named(node, "stack") && stacks++ == 0)
            error.place = place_in(arena, node->children, &error.is_in_test);
        else if (is_named(node, "stack"))
            error.origin_place = place_in(arena, node->children, &unwanted);
    }
    /* Writing a struct with its padding decides no outcome. */
    const bool is_harmless = error.what[0] == '\0' || strcmp(text_in(element, "kind"), "SyscallParam") == 0;
    return is_harmless || error.place.function == NULL ? (MemoryError){0} : error;
}

/* A process that crashed leaves its report unfinished. */
static void read_report(Arena *arena, const char *path, MemoryError *first)
{
    xmlDoc *report = xmlReadFile(
        path, NULL, XML_PARSE_RECOVER | XML_PARSE_NOERROR | XML_PARSE_NOWARNING | XML_PARSE_NONET);
    const xmlNode *root = report != NULL ? xmlDocGetRootElement(report) : NULL;
    for (const xmlNode *node = root != NULL ? root->children : NULL; node != NULL; node = node->next) {
        const MemoryError error = is_named(node, "error") ? error_in(arena, node) : (MemoryError){0};
        if (error.what != NULL && (first->what == NULL || error.is_in_test > first->is_in_test))
            *first = error;
    }
    xmlFreeDoc(report);
}

/* With the other tests and the input of the runs that failed. */
static MemoryError ask_valgrind(const Study *study, const Conditions *failing)
{
    Runner *runner = study->runner;
    const Conditions conditions = {.uses_valgrind = true,
                                   .other_tests = failing->other_tests,
                                   .draws = failing->draws,
                                   .stall = VALGRIND_START + VALGRIND_SLOWNESS * runner->pace};
    runner->activity = "alone, under valgrind";
    study->diagnosis->lacks_valgrind =
        !runner_run(runner, &conditions).is_hooked && !runner->has_left_out_runs;
    MemoryError first = {0};
    glob_t reports;
    Text pattern = {0};
    for (const char *letter = runner->files.events; *letter != '\0'; letter++)
        text_printf(&pattern, *letter == '/' ? "%c" : "\\%c", *letter);
    text_add(&pattern, "/" VALGRIND_REPORT "*");
    if (glob(text_string(&pattern), 0, NULL, &reports) == 0) {
        for (size_t i = 0; i < reports.gl_pathc; i++)
            read_report(&runner->arena, reports.gl_pathv[i], &first);
        globfree(&reports);
    }
    text_release(&pattern);
    return first;
}

static void add_error(const Study *study, const MemoryError *error)
{
    Diagnosis *diagnosis = study->diagnosis;
    Text text = {0};
    text_printf(&text, "%s Valgrind reports \"%s\" in ", diagnosis->explanation, error->what);
    place_add_text(&text, &error->place, 0);
    if (error->origin_place.function != NULL) {
        text_printf(&text, ", and \"%s\" in ", error->origin);
        place_add_text(&text, &error->origin_place, 0);
    }
    text_add(&text, ".");
    diagnosis->explanation = arena_string(&study->runner->arena, text_string(&text));
    diagnosis->place = error->place;
    text_release(&text);
}

bool memory_try_valgrind(const Study *study)
{
    if (!count_is_mixed(study_total(study)))
        return false;
    const MemoryError error = ask_valgrind(study, &study->of[ALONE].failing_conditions);
    if (error.what == NULL)
        return false;
    study_conclude(study, CAUSE_MEMORY, CONFIDENCE_LOW,
                   "It fails now and then. No experiment changed how often, but it misuses memory.",
                   "Mend that use of memory, and diagnose it again.");
    add_error(study, &error);
    return true;
}

/* The stack also moves with the size of the environment, which another shell will not match. */
static void check_fixed_addresses(const Study *study)
{
    Experiment *fixed = &study->of[FIXED_ADDRESSES];
    if (study->diagnosis->failing != fixed)
        return;
    Conditions moved = fixed->failing_conditions;
    for (int run = 1; run <= FILLED_RUNS && fixed->failing_conditions.fixes_addresses; run++) {
        conditions_set(&moved, "PADDING", arena_printf(&study->runner->arena, "%*s", run * 1456, ""));
        if (runner_run(study->runner, &moved).last == PASSED)
            study->diagnosis->failing = &study->of[ALONE];
    }
}

void memory_explain(const Study *study)
{
    Diagnosis *diagnosis = study->diagnosis;
    if (diagnosis->place.function != NULL || diagnosis->failing == NULL)
        return;
    /* The same filling gives the same outcome, unless the order of its threads has a say too. */
    if ((study->traits & TRAIT_THREADS) != 0 && diagnosis->confidence == CONFIDENCE_HIGH)
        diagnosis->confidence = CONFIDENCE_MEDIUM;
    check_fixed_addresses(study);
    const MemoryError error = ask_valgrind(study, &diagnosis->failing->failing_conditions);
    if (error.what != NULL)
        add_error(study, &error);
    else if (diagnosis->lacks_valgrind)
        diagnosis->remedy =
            arena_printf(&study->runner->arena, "%s With valgrind installed, diagnose may name the line.",
                         diagnosis->remedy);
}
