/* Detached children, several at a time. */
#include "inspect/lib/child.h"

#include <errno.h>
#include <setjmp.h>
#include <signal.h>
#include <stdarg.h>
#include <stddef.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cmocka.h>

static Arena arena;

static Child started(const char *program, const char *script, Nanoseconds deadline)
{
    const char *const command[] = {program, "-c", script, NULL};
    Child child = {.invocation = {.command = words_of(&arena, (char *const *)command),
                                  .environment = words_of(&arena, environ)},
                   .output = "/dev/null",
                   .errors = "/dev/null",
                   .deadline = deadline,
                   .grace = 100 * SECOND};
    child_start(&child);
    return child;
}

static void each_child_ends_on_its_own_and_a_signal_stops_the_rest(void **state)
{
    (void)state;
    Child first = started("sh", "exec sleep 1000", 0);
    Child second = started("sh", "exec sleep 1000", 0);
    Child quick = started("sh", "exit 3", 0);
    Child *const all[] = {&first, &second, &quick};
    assert_ptr_equal(children_wait(all, 3, 0), &quick);
    assert_int_equal(quick.end.wait_status, W_EXITCODE(3, 0));
    assert_false(quick.end.was_stopped);
    assert_null(children_wait(all, 2, MILLISECOND));

    raise(SIGINT);
    const Child *ended = children_wait(all, 2, 0);
    children_wait(ended == &first ? all + 1 : all, 1, 0);
    for (size_t i = 0; i < 2; i++) {
        assert_int_equal(all[i]->end.interruption, SIGINT);
        assert_true(all[i]->end.was_stopped && WIFSIGNALED(all[i]->end.wait_status));
    }
}

static void a_deadline_ends_only_its_own_child(void **state)
{
    (void)state;
    Child patient = started("sh", "exec sleep 1000", 0);
    Child late = started("sh", "exec sleep 1000", clock_now() + 50 * MILLISECOND);
    Child *const all[] = {&patient, &late};
    assert_ptr_equal(children_wait(all, 2, 0), &late);
    assert_true(late.end.was_stopped && late.end.interruption == 0);
    assert_true(patient.is_running && !patient.end.was_stopped);
    patient.deadline = clock_now();
    children_wait(all, 1, 0);
}

static void a_program_that_cannot_start_gives_the_cause(void **state)
{
    (void)state;
    Child child = started("/no/such/program", "", 0);
    assert_int_equal(children_wait((Child *[]){&child}, 1, 0)->end.start_error, ENOENT);
}

int main(void)
{
    children_hold_signals(CHILDREN_DETACHED);
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_child_ends_on_its_own_and_a_signal_stops_the_rest),
        cmocka_unit_test(a_deadline_ends_only_its_own_child),
        cmocka_unit_test(a_program_that_cannot_start_gives_the_cause),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
