#include "preload/adapters/check/slot.h"

#include "preload/base/vector.h"
#include "preload/runner/adapter.h"

#include <unistd.h>

/* Checked fixtures, each called through a wrapper that tells the engine of it. */
typedef struct Wrapped {
    List list;
    const List *own;
    size_t next;
    Vector(void *) items;
    Fixture wrapper;
} Wrapped;

static struct {
    SRunner *runner;
    const TCase *gate;
    TCase tcase;
    List single;
    void *single_item[1];
    Fixture fixture;
    Registration registration;
    Wrapped setups;
    Wrapped teardowns;
    Code unchecked; /* the fixture that a wrapper calls */
    bool teardown_has_returned;
    unsigned results_before;
    ForkStatus own_fork_status;
    bool stays_in_sight;
    bool test_forks;
    void (*test)(int index);
    bool test_is_unfinished;
} slot;

TCase *slot_prepare(SRunner *runner, const TCase *gate)
{
    slot.runner = runner;
    slot.gate = gate;
    slot.tcase = *gate;
    /* A debugger does not follow Check's fork. */
    slot.stays_in_sight = runner_supervision() == SELF_SUPERVISED_IN_DEBUGGER;
    return &slot.tcase;
}

static List *fill(const TCase *tcase, void *item)
{
    slot.tcase = *slot.gate;
    slot.tcase.name = tcase->name;
    slot.tcase.timeout = tcase->timeout;
    slot.tcase.unchecked_teardowns = slot.gate->tests;
    slot.single_item[0] = item;
    slot.single = list_over(slot.single_item, 1);
    slot.results_before = slot.runner->results->count;
    slot.own_fork_status = slot.runner->fork_status;
    return &slot.single;
}

static void call_setup(void)
{
    step_prepare_stack();
    slot.unchecked();
}

void slot_fill_setup(const TCase *tcase, Code fixture)
{
    slot.unchecked = fixture;
    slot.fixture.function = call_setup;
    List *list = fill(tcase, &slot.fixture);
    slot.tcase.unchecked_setups = list;
}

static void call_teardown(void)
{
    step_prepare_stack();
    slot.unchecked();
    slot.teardown_has_returned = true;
}

void slot_fill_teardown(const TCase *tcase, Code fixture)
{
    slot.unchecked = fixture;
    slot.teardown_has_returned = false;
    slot.fixture.function = call_teardown;
    List *list = fill(tcase, &slot.fixture);
    *(runner_forks(slot.runner) ? &slot.tcase.unchecked_setups : &slot.tcase.unchecked_teardowns) = list;
}

static void call_next(Wrapped *wrapped)
{
    const Code fixture = ((const Fixture *)wrapped->own->items[wrapped->next++])->function;
    step_child_enters(fixture);
    step_prepare_stack();
    fixture();
}

static void call_checked_setup(void)
{
    call_next(&slot.setups);
    step_child_enters(NULL);
}

static void call_test(int index)
{
    const pid_t process = getpid();
    slot.test_is_unfinished = true;
    step_prepare_stack();
    slot.test(index);
    slot.test_is_unfinished = false;
    if (getpid() == process)
        slot_note_proper_exit();
}

static void call_checked_teardown(void)
{
    /* Without a fork the teardown follows a failed test, and may end the process before Check says so. */
    if (slot.test_is_unfinished)
        step_note_message("the test had failed", true);
    call_next(&slot.teardowns);
}

static List *wrap(Wrapped *wrapped, const List *own, size_t first, size_t count, Code wrapper)
{
    wrapped->own = own;
    wrapped->next = first;
    wrapped->wrapper = (Fixture){.is_checked = true, .function = wrapper};
    while (wrapped->items.count < count)
        vector_add(&wrapped->items, &wrapped->wrapper);
    wrapped->list = list_over(wrapped->items.items, (unsigned)count);
    return &wrapped->list;
}

bool slot_fill_test(const TCase *tcase, const Registration *registration, int index, size_t kept_setups,
                    size_t kept_teardowns)
{
    slot.registration = registration_for_index(registration, index);
    List *list = fill(tcase, &slot.registration);
    slot.tcase.tests = list;
    slot.tcase.checked_setups = wrap(&slot.setups, tcase->checked_setups, kept_setups,
                                     tcase->checked_setups->count - kept_setups, call_checked_setup);
    slot.tcase.checked_teardowns =
        wrap(&slot.teardowns, tcase->checked_teardowns, 0, tcase->checked_teardowns->count - kept_teardowns,
             call_checked_teardown);
    if (slot.stays_in_sight && !registration_facts(registration).ends_its_process)
        slot.runner->fork_status = FORK_NEVER;
    slot.test_forks = runner_forks(slot.runner);
    slot.test_is_unfinished = false;
    slot.test = (void (*)(int))registration_facts(registration).function;
    registration_wrap(&slot.registration, (Code)call_test);
    return slot.test_forks;
}

void slot_note_proper_exit(void)
{
    if (slot.test_forks)
        step_child_enters(STEP_FINISHED);
}

TestResult *slot_take_result(void)
{
    slot.test_forks = false;
    if (slot.stays_in_sight)
        slot.runner->fork_status = slot.own_fork_status;
    const List *results = slot.runner->results;
    return results->count > slot.results_before ? results->items[results->count - 1] : NULL;
}

bool slot_test_is_unfinished(void)
{
    return slot.test_is_unfinished;
}

bool slot_teardown_has_returned(void)
{
    return slot.teardown_has_returned;
}
