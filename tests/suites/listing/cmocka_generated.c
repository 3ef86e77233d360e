/* CMocka arrays that are filled in at run time, where names say nothing and only types tell. */
#include "cmocka_api.h"

static void filled_in_a_loop(void **state) /* test filled_in_a_loop */
{
    assert_non_null(state);
}

static void from_a_maker(void **state) /* test from_a_maker */
{
    assert_non_null(state);
}

static void from_a_list(void **state) /* test from_a_list */
{
    assert_non_null(state);
}

static void also_from_a_list(void **state) /* test also_from_a_list */
{
    assert_non_null(state);
}

static void added_by_call(void **state) /* test added_by_call */
{
    assert_non_null(state);
}

static void self_registered(void **state) /* test self_registered */
{
    assert_non_null(state);
}

static void in_section(void **state) /* test in_section */
{
    assert_non_null(state);
}

static void also_in_section(void **state) /* test also_in_section */
{
    assert_non_null(state);
}

static void cast(int **state) /* test cast */
{
    assert_non_null(state);
}

static void callback_of_main(void **state)
{
    assert_non_null(state);
}

static int loop_setup(void **state) /* fixture loop_setup */
{
    return state == NULL;
}

static int maker_teardown(void **state) /* fixture maker_teardown */
{
    return state == NULL;
}

static int wrapped_group_setup(void **state) /* fixture wrapped_group_setup */
{
    return state == NULL;
}

static struct CMUnitTest tests[16];
static size_t count;

#define IN_SECTION __attribute__((used, section("suite"), aligned(8)))
static struct CMUnitTest first_in_section IN_SECTION = cmocka_unit_test(in_section);
static struct CMUnitTest second_in_section IN_SECTION = cmocka_unit_test(also_in_section);
extern struct CMUnitTest __start_suite[];
extern struct CMUnitTest __stop_suite[];

__attribute__((noinline)) void add(const char *name, CMUnitTestFunction function)
{
    tests[count++] = (struct CMUnitTest){.name = name, .test_func = function};
}

__attribute__((constructor)) static void register_itself(void)
{
    add("self_registered", self_registered);
}

__attribute__((noinline)) struct CMUnitTest make_case(const char *name)
{
    return (struct CMUnitTest){.name = name, .test_func = from_a_maker, .teardown_func = maker_teardown};
}

__attribute__((noinline)) void warm_up(CMUnitTestFunction function)
{
    void *state = NULL;
    function(&state);
}

__attribute__((noinline)) int run_all(CMFixtureFunction setup)
{
    return _cmocka_run_group_tests("generated", tests, count, setup, NULL);
}

int main(int argc, char **argv)
{
    static const CMUnitTestFunction list[] = {from_a_list, also_from_a_list};
    warm_up(callback_of_main);
    for (int i = 0; i < argc && i < 4; i++)
        tests[count++] =
            (struct CMUnitTest){.name = argv[i], .test_func = filled_in_a_loop, .setup_func = loop_setup};
    for (int i = 0; i <= argc && i < 2; i++)
        tests[count++] = (struct CMUnitTest){.name = "listed", .test_func = list[i]};
    tests[count++] = make_case("made");
    tests[count++] = (struct CMUnitTest){.name = "cast", .test_func = (CMUnitTestFunction)cast};
    add("added by a call", added_by_call);
    const size_t gathered = (size_t)(__stop_suite - __start_suite);
    return run_all(wrapped_group_setup) +
           _cmocka_run_group_tests("section", __start_suite, gathered, NULL, NULL);
}
