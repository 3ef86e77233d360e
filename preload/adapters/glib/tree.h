/* GLib's tree of tests, read in the order in which its runner will go through it. */
#ifndef REPEAT_ADAPTERS_GLIB_TREE_H
#define REPEAT_ADAPTERS_GLIB_TREE_H

#include "preload/adapters/glib/api.h"
#include "preload/base/vector.h"
#include "preload/runner/adapter.h"

/* A case whose callbacks are ours. They get this as their data. */
typedef struct WrappedCase {
    GTestCase *native;
    GTestCase original;
    bool teardown_frees_data;
    bool is_planned;
    const PlanTest *test; /* while a suite that holds it is running */
    GSList *pruned_node;
    struct WrappedCase *next;
} WrappedCase;

/* One time that the runner comes to a case and gives it a number. Each -p makes a round of its own. */
typedef struct Visit {
    GTestCase *native;
    WrappedCase *wrapped; /* NULL when -s skips it, and no callback is called */
    GTestSuite *parent;
    GSList *node;
    const char *path;
    const char *name; /* the path after its first part, or NULL if it has no more */
    bool is_planned;
    unsigned number; /* 0 when the case has been taken out of the tree */
} Visit;

/* Visits in a row whose paths have the same first part. A PlanTest's `native` is one of them. */
typedef struct GlibSuite {
    PlanSuite plan;
    GSList *node; /* in the root's suites; NULL for the root itself or one of its cases */
    Vector(Visit) visits;
    bool has_begun;
} GlibSuite;

typedef struct Removal {
    GSList **link;
    GSList *node;
} Removal;

typedef struct Tree {
    GTestSuite *root;
    GTestCase wrappers;
    Vector(GlibSuite) suites;
    WrappedCase *wrapped;
    Vector(Removal) removals;
    Arena arena;
} Tree;

/* g_test_add_data_func_full() stores this function as a teardown, but it must not be called twice. */
void tree_note_destructor(Code function);
/* Gives the cases the callbacks of `wrappers`, plans each suite, and takes out the cases that no plan has. */
void tree_plan(Tree *tree, GTestSuite *root, const GTestCase *wrappers);
/* Puts them back while a test runs, because it may start one of them as its subprocess. */
void tree_show_pruned(const Tree *tree, bool shows);
/* `is_freed`: GLib has freed the tree, but for what was taken out. */
void tree_release(Tree *tree, bool is_freed);

#endif
