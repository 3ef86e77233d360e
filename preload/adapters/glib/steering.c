#include "preload/adapters/glib/steering.h"

#include "preload/adapters/glib/variables.h"
#include "preload/base/files.h"
#include "preload/runner/adapter.h"

#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

/* A suite again, without its inner suites so that any order is possible. */
typedef struct FlatSuite {
    const GlibSuite *original;
    GTestSuite native;
    GSList node;
    GSList *cases; /* the first is an idle one that tells when GLib has arrived */
    GTestCase *copies;
    GTestFixtureFunc teardown;
    const Visit *first;
    unsigned last_number;
} FlatSuite;

static FlatSuite *flat;
static GSList **changed_link;
static GSList *own_target;
static enum { ON_COURSE, ON_WAY_TO_SUITE, ON_WAY_TO_TEST } course;
static unsigned next_number;
static int own_stdout = -1;

static void mute(void)
{
    fflush(stdout);
    const int nowhere = open("/dev/null", O_WRONLY | O_CLOEXEC);
    own_stdout = nowhere >= 0 ? descriptor_copy_aside(STDOUT_FILENO) : -1;
    if (own_stdout >= 0)
        dup2(nowhere, STDOUT_FILENO);
    close(nowhere);
}

static void unmute(void)
{
    fflush(stdout);
    if (own_stdout >= 0)
        dup2(own_stdout, STDOUT_FILENO);
    close(own_stdout);
}

static void divert(GSList **link, GSList *target)
{
    changed_link = link;
    own_target = *link;
    *link = target;
    glib_set_result(G_TEST_RUN_SUCCESS, NULL);
    mute();
}

void steer_to_same_test(const Visit *visit)
{
    divert(&visit->node->next, visit->node);
    glib_seek_counter(visit->number);
    next_number = visit->number;
    course = ON_WAY_TO_TEST;
}

static void on_arrival(void *fixture, const void *data)
{
    (void)fixture;
    (void)data;
    flat->cases->next = flat->cases;
    if (!glib_seek_counter(flat->last_number + 1))
        return;
    const GlibSuite *suite = flat->original;
    const PlanTest *const *order = loop_state().order;
    GSList *node = flat->cases;
    for (const Visit *visit = flat->first; visit < suite->visits.items + suite->visits.count; visit++) {
        if (visit->number == 0)
            continue;
        const Visit *chosen = visit->is_planned ? (*order++)->native : visit;
        GTestCase *copy = &flat->copies[chosen - suite->visits.items];
        copy->teardown = flat->teardown;
        node->next = node + 1;
        *++node = (GSList){.data = copy};
    }
    next_number = flat->first->number;
    course = ON_WAY_TO_TEST;
}

static FlatSuite *flatten(Tree *tree, const GlibSuite *suite)
{
    FlatSuite *made = arena_alloc(&tree->arena, 1, sizeof *made);
    made->original = suite;
    made->teardown = tree->wrappers.teardown;
    made->first = suite->plan.cases->tests[0].native;
    made->copies = arena_alloc(&tree->arena, suite->visits.count + 1, sizeof *made->copies);
    for (size_t i = 0; i < suite->visits.count; i++) {
        made->copies[i] = *suite->visits.items[i].native;
        made->copies[i].name = suite->visits.items[i].name;
        made->last_number =
            suite->visits.items[i].number != 0 ? suite->visits.items[i].number : made->last_number;
    }
    /* It borrows the name of a test, so that -p and -s let it through. */
    made->copies[suite->visits.count] = (GTestCase){.name = made->first->name, .test = on_arrival};
    made->cases = arena_alloc(&tree->arena, suite->visits.count + 1, sizeof *made->cases);
    made->cases->data = &made->copies[suite->visits.count];
    /* A root with a name of its own has nothing beside it, so the copy goes inside it and adds no name. */
    made->native = (GTestSuite){.name = suite->node != NULL ? suite->plan.name : "", .cases = made->cases};
    made->node.data = &made->native;
    return made;
}

static GSList **link_after(Tree *tree, const GlibSuite *suite)
{
    if (suite->node != NULL)
        return &suite->node->next;
    GSList **link = &tree->root->suites;
    while (*link != NULL)
        link = &(*link)->next;
    return link;
}

void steer_to_suite_start(Tree *tree, const GlibSuite *suite)
{
    GSList **link = NULL;
    if (flat != NULL && flat->original == suite) {
        link = &flat->node.next;
    } else {
        flat = flatten(tree, suite);
        link = link_after(tree, suite);
        flat->node.next = *link;
    }
    divert(link, &flat->node);
    course = ON_WAY_TO_SUITE;
}

bool steering_begin_turn(void)
{
    if (course != ON_WAY_TO_TEST || !glib_seek_counter(next_number))
        return course == ON_COURSE;
    course = ON_COURSE;
    *changed_link = own_target;
    unmute();
    if (!glib_renumber(next_number))
        runner_warn("GLib's count of tests could not be found, so the numbers in its TAP are too high");
    return true;
}
