#include "preload/adapters/glib/tree.h"

#include "preload/adapters/glib/options.h"
#include "preload/base/plain.h"
#include "preload/base/table.h"
#include "preload/base/text.h"
#include "preload/runner/adapter.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

typedef struct Walk {
    Tree *tree;
    Text path;
    GSList *top;      /* the suite of the root that the walk is in */
    bool is_in_suite; /* the next visit belongs to the tree's last suite */
} Walk;

static Table(char) destructors;

void tree_note_destructor(Code function)
{
    static Arena arena;
    table_get(&destructors, key_mix(0, (uintptr_t)function), &arena);
}

static bool frees_data(const GTestCase *native)
{
    return native->setup == NULL && native->fixture_size == 0 && native->teardown != NULL &&
           table_find(&destructors, key_mix(0, (uintptr_t)native->teardown)) != NULL;
}

static bool is_within(const char *path, const char *prefix)
{
    const char *rest = plain_after(path, prefix);
    return rest != NULL && (*rest == '\0' || *rest == '/');
}

static bool is_chosen(const char *path, const char *choice)
{
    if (strstr(path, "/subprocess") != NULL)
        return choice != NULL && strcmp(path, choice) == 0;
    return choice == NULL || is_within(path, choice);
}

static bool is_skipped(const char *path)
{
    const PathList *list = &glib_options.skipped;
    for (size_t i = 0; i < list->paths.count; i++) {
        const char *rest = plain_after(path, list->paths.items[i]);
        if (rest != NULL && (list->has_prefixes || *rest == '\0'))
            return true;
    }
    return false;
}

static WrappedCase *wrap(Walk *walk, GTestCase *native)
{
    if (native->test == walk->tree->wrappers.test)
        return native->data;
    /* On the heap, where a leak checker follows it to the case's own data. */
    WrappedCase *wrapped = malloc(sizeof *wrapped);
    if (wrapped == NULL)
        runner_give_up("out of memory");
    *wrapped = (WrappedCase){.native = native,
                             .original = *native,
                             .teardown_frees_data = frees_data(native),
                             .next = walk->tree->wrapped};
    native->setup = walk->tree->wrappers.setup;
    native->test = walk->tree->wrappers.test;
    native->teardown = walk->tree->wrappers.teardown;
    native->data = walk->tree->wrapped = wrapped;
    return wrapped;
}

static void add_visit(Walk *walk, GTestSuite *parent, GSList *node)
{
    Tree *tree = walk->tree;
    const char *path = arena_string(&tree->arena, text_string(&walk->path));
    const char *slash = strchr(path + 1, '/');
    if (!walk->is_in_suite) {
        vector_add_in(&tree->arena, &tree->suites,
                      (GlibSuite){.plan.name = arena_copy(&tree->arena, path + 1, strcspn(path + 1, "/")),
                                  .node = walk->top});
    }
    walk->is_in_suite = slash != NULL;
    GlibSuite *suite = &tree->suites.items[tree->suites.count - 1];
    vector_add_in(&tree->arena, &suite->visits,
                  (Visit){.native = node->data,
                          .wrapped = is_skipped(path) ? NULL : wrap(walk, node->data),
                          .parent = parent,
                          .node = node,
                          .path = path,
                          .name = slash != NULL ? slash + 1 : NULL});
}

static void enter(Walk *walk, size_t parent_length, const char *name)
{
    text_truncate(&walk->path, parent_length);
    text_printf(&walk->path, "/%s", name);
}

static void walk_suite(Walk *walk, GTestSuite *suite, const char *choice)
{
    const size_t length = walk->path.length;
    for (GSList *node = suite->cases; node != NULL; node = node->next) {
        enter(walk, length, ((const GTestCase *)node->data)->name);
        if (is_chosen(text_string(&walk->path), choice))
            add_visit(walk, suite, node);
    }
    for (GSList *node = suite->suites; node != NULL; node = node->next) {
        enter(walk, length, ((const GTestSuite *)node->data)->name);
        if (length == 0) {
            walk->top = node;
            walk->is_in_suite = false;
        }
        const char *path = text_string(&walk->path);
        if (glib_options.chosen.has_prefixes && (choice == NULL || is_within(path, choice)))
            walk_suite(walk, node->data, arena_string(&walk->tree->arena, path));
        else if (choice == NULL || is_within(choice, path))
            walk_suite(walk, node->data, choice);
    }
}

static PlanTest describe_test(Arena *arena, const Visit *visit)
{
    const GTestCase *original = &visit->wrapped->original;
    return (PlanTest){.name = visit->name,
                      .function = (Code)original->test,
                      .fixtures = plan_fixture_pair(arena, (Code)original->setup, (Code)original->teardown),
                      .native = visit};
}

static void plan(GlibSuite *suite)
{
    Arena *arena = &suite->plan.arena;
    PlanCase *owner = arena_alloc(arena, 1, sizeof *owner);
    owner->tests = arena_alloc(arena, suite->visits.count, sizeof *owner->tests);
    for (const Visit *visit = suite->visits.items; visit < suite->visits.items + suite->visits.count;
         visit++) {
        if (visit->wrapped != NULL)
            owner->tests[owner->test_count++] = describe_test(arena, visit);
    }
    if (owner->test_count == 0)
        return;
    suite->plan.cases = owner;
    suite->plan.case_count = 1;
    plan_suite(&suite->plan, &glib_framework);
    for (size_t i = 0; i < owner->test_count; i++) {
        Visit *visit = &suite->visits.items[(const Visit *)owner->tests[i].native - suite->visits.items];
        visit->is_planned = visit->wrapped->is_planned = true;
    }
}

static void take_out(Tree *tree, const Visit *visit)
{
    GSList **link = &visit->parent->cases;
    while (*link != NULL && *link != visit->node)
        link = &(*link)->next;
    if (*link == NULL)
        return;
    vector_add_in(&tree->arena, &tree->removals, (Removal){link, visit->node});
    *link = visit->node->next;
    visit->wrapped->pruned_node = visit->node;
}

static void prune(Tree *tree)
{
    unsigned number = 0;
    for (const GlibSuite *suite = tree->suites.items; suite < tree->suites.items + tree->suites.count;
         suite++) {
        for (Visit *visit = suite->visits.items; visit < suite->visits.items + suite->visits.count; visit++) {
            if (visit->wrapped == NULL || visit->wrapped->is_planned)
                visit->number = ++number;
            else
                take_out(tree, visit);
        }
    }
}

void tree_plan(Tree *tree, GTestSuite *root, const GTestCase *wrappers)
{
    *tree = (Tree){.root = root, .wrappers = *wrappers};
    const PathList *chosen = &glib_options.chosen;
    for (size_t i = 0; i == 0 || i < chosen->paths.count; i++) {
        Walk walk = {.tree = tree};
        if (root->name[0] != '\0')
            enter(&walk, 0, root->name);
        walk_suite(&walk, root, chosen->paths.count > 0 ? chosen->paths.items[i] : NULL);
        text_release(&walk.path);
    }
    for (size_t i = 0; i < tree->suites.count; i++)
        plan(&tree->suites.items[i]);
    prune(tree);
}

void tree_show_pruned(const Tree *tree, bool shows)
{
    for (size_t i = 0; i < tree->removals.count; i++) {
        const Removal *removal = &tree->removals.items[shows ? tree->removals.count - 1 - i : i];
        *removal->link = shows ? removal->node : removal->node->next;
    }
}

static void unwrap(const WrappedCase *wrapped)
{
    const bool is_torn_down = wrapped->native->teardown == NULL;
    *wrapped->native = wrapped->original;
    /* Or freeing the case would call it again. */
    if (is_torn_down)
        wrapped->native->teardown = NULL;
}

void tree_release(Tree *tree, bool is_freed)
{
    if (!is_freed)
        tree_show_pruned(tree, true);
    for (WrappedCase **link = &tree->wrapped; *link != NULL;) {
        WrappedCase *wrapped = *link;
        if (!is_freed)
            unwrap(wrapped);
        /* The teardown that would free its data has not run, and a leak checker must not blame the program.
         */
        if (wrapped->pruned_node != NULL) {
            link = &wrapped->next;
            continue;
        }
        *link = wrapped->next;
        free(wrapped);
    }
    for (size_t i = 0; i < tree->suites.count; i++)
        arena_release(&tree->suites.items[i].plan.arena);
    arena_release(&tree->arena);
}
