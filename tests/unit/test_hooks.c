/* The order of hooks, and what they fall back on. Hooks stay in place, so each test takes other functions. */
#include "preload/hooking/hooks.h"
#include "preload/hooking/own_libc.h"
#include "tests/unit/policy_helpers.h"

#include <dlfcn.h>
#include <pthread.h>
#include <sys/stat.h>
#include <time.h>

static char heard[16];
static const void *callers[3];

static void hear(char letter)
{
    heard[strlen(heard) % (sizeof heard - 1)] = letter;
}

#define DEFINE_HOOK(name, letter, index)            \
    static Code next_##name;                        \
    static long on_##name(long argument)            \
    {                                               \
        hear(letter);                               \
        callers[index] = HOOK_CALLER;               \
        return HOOK_PASS_ON(next_##name, argument); \
    }
DEFINE_HOOK(top, 't', 0)
DEFINE_HOOK(middle, 'm', 1)
DEFINE_HOOK(bottom, 'b', 2)
DEFINE_HOOK(first_name, '1', 0)
DEFINE_HOOK(second_name, '2', 0)
DEFINE_HOOK(clock, 'c', 0)
DEFINE_HOOK(allocation, 'a', 0)

#define PLACE(layer, function, name) hooks_place(layer, &(Hook){function, (Code)on_##name, &next_##name}, 1)

static int forget(UNUSED void **state)
{
    memset(heard, 0, sizeof heard);
    return 0;
}

static pthread_mutex_t gate = PTHREAD_MUTEX_INITIALIZER;

static void *wait_at_gate(UNUSED void *nothing)
{
    pthread_mutex_lock(&gate);
    pthread_mutex_unlock(&gate);
    return NULL;
}

static pthread_t start_thread(void)
{
    pthread_t thread;
    pthread_mutex_lock(&gate);
    assert_int_equal(pthread_create(&thread, NULL, wait_at_gate, NULL), 0);
    return thread;
}

static void end_thread(pthread_t thread)
{
    pthread_mutex_unlock(&gate);
    pthread_join(thread, NULL);
}

static void layers_run_in_their_order_and_see_one_caller(UNUSED void **state)
{
    umask(027);
    assert_true(PLACE(HOOK_HEAP, "umask", middle));
    assert_true(PLACE(HOOK_IN_PLACE, "umask", bottom));
    /* The function is patched already, so threads are no obstacle. */
    const pthread_t thread = start_thread();
    assert_true(PLACE(HOOK_TRACE, "umask", top));
    end_thread(thread);
    assert_true(PLACE(HOOK_HEAP, "umask", middle));
    assert_int_equal(umask(022), 027);
    assert_string_equal(heard, "tmb");
    assert_ptr_equal(callers[1], callers[0]);
    assert_ptr_equal(callers[2], callers[0]);
}

static void two_names_of_one_function_get_one_hook(UNUSED void **state)
{
    assert_true(PLACE(HOOK_FILES, "getpgid", first_name));
    assert_true(PLACE(HOOK_FILES, "__getpgid", second_name));
    assert_int_equal(getpgid(0), getpgrp());
    assert_string_equal(heard, "1");
    assert_non_null(next_second_name);
}

static void an_indirect_function_is_hooked_like_any_other(UNUSED void **state)
{
    assert_true(PLACE(HOOK_WALL_CLOCK, "time", clock));
    /* A sanitizer's runtime in this program has a function of that name too. */
    time_t (*const resolved)(time_t *) = dlsym(RTLD_NEXT, "time");
    assert_true(resolved(NULL) > now);
    assert_string_equal(heard, "c");
}

static void a_function_that_nothing_defines_counts_as_hooked(UNUSED void **state)
{
    Code next = NULL;
    assert_true(hooks_place(HOOK_FILES, &(Hook){"no_such_function", (Code)on_top, &next}, 1));
    assert_null(next);
}

static void with_threads_only_calls_by_name_are_caught(UNUSED void **state)
{
    const pthread_t thread = start_thread();
    assert_false(PLACE(HOOK_CRASH, "malloc", allocation));
    assert_null(next_allocation);
    assert_false(PLACE(HOOK_HEAP, "malloc", allocation));
    end_thread(thread);
    /* A patch on top of the slots would run the hook twice. */
    assert_false(PLACE(HOOK_HEAP, "malloc", allocation));
    forget(NULL);
    char *volatile inner = strdup("libc's own call");
    void *by_name = test_malloc(1);
    const size_t count = strlen(heard);
    test_free(by_name);
    free(inner);
    assert_int_equal(count, 1);
}

int main(void)
{
#if defined(__x86_64__) || defined(__aarch64__)
    own_libc_bind();
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup(layers_run_in_their_order_and_see_one_caller, forget),
        cmocka_unit_test_setup(two_names_of_one_function_get_one_hook, forget),
        cmocka_unit_test_setup(an_indirect_function_is_hooked_like_any_other, forget),
        cmocka_unit_test_setup(a_function_that_nothing_defines_counts_as_hooked, forget),
        cmocka_unit_test_setup(with_threads_only_calls_by_name_are_caught, forget),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
#endif
}
