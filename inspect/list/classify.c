#include "inspect/list/classify.h"

static bool shows(const Evidence *evidence, unsigned any_of)
{
    return (evidence->sighting->signs & any_of) != 0;
}

static bool holder_is(const Evidence *evidence, unsigned any_of)
{
    return (evidence->sighting->holder_roles & any_of) != 0;
}

static bool has_type(const Evidence *evidence, ValueType result, ValueType parameter)
{
    return evidence->signature.result == result && evidence->signature.parameter == parameter;
}

static bool has_no_types(const Evidence *evidence)
{
    return evidence->signature.result == TYPE_UNKNOWN;
}

/* As with atexit(cleanup): it goes to one function, which has nothing to do with registering. */
static bool is_mere_callback(const Evidence *evidence)
{
    return shows(evidence, SIGN_PASSED) && !shows(evidence, SIGN_STORED | SIGN_PASSED_TO_REGISTRAR);
}

/* Without a type to go by, a function has to come straight from the holder's code, and from this module. */
static bool is_untyped_candidate(const Evidence *evidence)
{
    return has_no_types(evidence) && !shows(evidence, SIGN_IN_VARIABLE) && !is_mere_callback(evidence) &&
           !symbol_is_imported(evidence->sighting->function) &&
           (evidence->sighting->function_roles & ROLE_REGISTERS) == 0;
}

static Kind classify_typed_as_cmocka_test(const Evidence *evidence, bool in_suite)
{
    if (shows(evidence, SIGN_NAMED_AS_FIXTURE) && !shows(evidence, SIGN_CMOCKA_TEST | SIGN_PASSED_AS_TEST))
        return in_suite ? KIND_FIXTURE : KIND_NEITHER;
    if (shows(evidence, SIGN_NAMED | SIGN_CMOCKA_TEST | SIGN_PASSED_AS_TEST))
        return KIND_TEST;
    if (is_mere_callback(evidence) && !shows(evidence, SIGN_PASSED_WITH_STRING))
        return KIND_NEITHER;
    return in_suite || (holder_is(evidence, ROLE_ASSISTS_CMOCKA) && !shows(evidence, SIGN_IN_VARIABLE))
               ? KIND_TEST
               : KIND_NEITHER;
}

Kind classify_for_cmocka(const Evidence *evidence)
{
    const bool runs = holder_is(evidence, ROLE_RUNS_CMOCKA | ROLE_RUNS_LEGACY_CMOCKA);
    const bool in_suite = runs || evidence->holder_has_tests;
    if (in_suite &&
        (shows(evidence, SIGN_CMOCKA_FIXTURE) || (runs && shows(evidence, SIGN_PASSED_AS_FIXTURE))) &&
        !shows(evidence, SIGN_NAMED) && evidence->signature.parameter != TYPE_OTHER)
        return KIND_FIXTURE;
    if (has_type(evidence, TYPE_VOID, TYPE_STATE))
        return classify_typed_as_cmocka_test(evidence, in_suite);
    if (has_type(evidence, TYPE_INT, TYPE_STATE) || has_type(evidence, TYPE_INT, TYPE_TYPED_STATE))
        return in_suite && !is_mere_callback(evidence) ? KIND_FIXTURE : KIND_NEITHER;

    /* What is left was cast to the right type, or has no debug info. */
    const bool could_be_cast =
        has_type(evidence, TYPE_VOID, TYPE_TYPED_STATE) || has_type(evidence, TYPE_VOID, TYPE_VOID);
    if (!could_be_cast && !has_no_types(evidence))
        return KIND_NEITHER;
    if (shows(evidence, SIGN_CMOCKA_TEST) &&
        (runs || (shows(evidence, SIGN_NAMED) && has_no_types(evidence))))
        return KIND_TEST;
    if (!in_suite || shows(evidence, SIGN_START_TEST))
        return KIND_NEITHER;
    if (shows(evidence, SIGN_NAMED) && (has_no_types(evidence) || !shows(evidence, SIGN_IN_VARIABLE)))
        return KIND_TEST;
    const bool is_legacy_fixture = shows(evidence, SIGN_NAMED_AS_FIXTURE);
    return is_legacy_fixture ||
                   (is_untyped_candidate(evidence) && shows(evidence, SIGN_STORED | SIGN_PASSED_TO_REGISTRAR))
               ? KIND_FIXTURE
               : KIND_NEITHER;
}

static bool is_check_test(const Evidence *evidence)
{
    const bool adds_tests = holder_is(evidence, ROLE_ADDS_CHECK_TESTS);
    if (shows(evidence, SIGN_START_TEST) || (adds_tests && shows(evidence, SIGN_PASSED_AS_TEST)))
        return true;
    /* A signal handler has a test's type too, but no name beside it and no assertions. */
    const bool asserts = (evidence->sighting->function_roles & ROLE_ASSERTS) != 0;
    if (has_type(evidence, TYPE_VOID, TYPE_INT))
        return (shows(evidence, SIGN_NAMED) && asserts) ||
               (adds_tests &&
                (shows(evidence, SIGN_NAMED | SIGN_CHECK_TEST) || (asserts && !is_mere_callback(evidence))));
    return has_no_types(evidence) && adds_tests && shows(evidence, SIGN_NAMED | SIGN_CHECK_TEST);
}

static bool is_check_fixture(const Evidence *evidence)
{
    if (!holder_is(evidence, ROLE_ADDS_CHECK_FIXTURES))
        return false;
    if (shows(evidence, SIGN_PASSED_AS_FIXTURE))
        return true;
    /* A register that served for a store may only happen to be an argument register as well. */
    const bool is_wrapped = shows(evidence, SIGN_PASSED_TO_FIXTURE_WRAPPER) && !shows(evidence, SIGN_STORED);
    if (!has_type(evidence, TYPE_VOID, TYPE_VOID))
        return is_wrapped && is_untyped_candidate(evidence);
    if (is_wrapped || shows(evidence, SIGN_IN_TABLE_FOR_FIXTURE_WRAPPER))
        return true;
    return !is_mere_callback(evidence) &&
           (holder_is(evidence, ROLE_CALLS_FIXTURE_ADDER) || evidence->holder_has_tests);
}

Kind classify_for_check(const Evidence *evidence)
{
    return is_check_test(evidence) ? KIND_TEST : is_check_fixture(evidence) ? KIND_FIXTURE : KIND_NEITHER;
}
