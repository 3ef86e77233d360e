#include "inspect/list/classify.h"

static bool shows(const Candidate *candidate, unsigned any_of)
{
    return (candidate->reference->evidence & any_of) != 0;
}

static bool holder_is(const Candidate *candidate, unsigned any_of)
{
    return (candidate->reference->holder_traits & any_of) != 0;
}

static bool has_type(const Candidate *candidate, ValueType result, ValueType parameter)
{
    return candidate->signature.result == result && candidate->signature.parameter == parameter;
}

static bool has_no_types(const Candidate *candidate)
{
    return candidate->signature.result == TYPE_UNKNOWN;
}

/* As with atexit(cleanup): it goes to one function, which has nothing to do with registering. */
static bool is_mere_callback(const Candidate *candidate)
{
    return shows(candidate, EVIDENCE_PASSED) &&
           !shows(candidate, EVIDENCE_STORED | EVIDENCE_PASSED_TO_REGISTRAR);
}

/* Without a type to go by, a function has to come straight from the holder's code, and from this binary. */
static bool is_untyped_candidate(const Candidate *candidate)
{
    return has_no_types(candidate) && !shows(candidate, EVIDENCE_IN_VARIABLE) &&
           !is_mere_callback(candidate) && !symbol_is_imported(candidate->reference->function) &&
           (candidate->reference->function_traits & TRAIT_REGISTERS) == 0;
}

static ItemKind classify_typed_as_cmocka_test(const Candidate *candidate, bool in_suite)
{
    if (shows(candidate, EVIDENCE_NAMED_AS_FIXTURE) &&
        !shows(candidate, EVIDENCE_CMOCKA_TEST | EVIDENCE_PASSED_AS_TEST))
        return in_suite ? ITEM_FIXTURE : ITEM_NEITHER;
    if (shows(candidate, EVIDENCE_NAMED | EVIDENCE_CMOCKA_TEST | EVIDENCE_PASSED_AS_TEST))
        return ITEM_TEST;
    if (is_mere_callback(candidate) && !shows(candidate, EVIDENCE_PASSED_WITH_STRING))
        return ITEM_NEITHER;
    return in_suite || (holder_is(candidate, TRAIT_ASSISTS_CMOCKA) && !shows(candidate, EVIDENCE_IN_VARIABLE))
               ? ITEM_TEST
               : ITEM_NEITHER;
}

static ItemKind classify_for_cmocka(const Candidate *candidate)
{
    const bool runs = holder_is(candidate, TRAIT_RUNS_CMOCKA | TRAIT_RUNS_LEGACY_CMOCKA);
    const bool in_suite = runs || candidate->holder_has_tests;
    if (in_suite &&
        (shows(candidate, EVIDENCE_CMOCKA_FIXTURE) ||
         (runs && shows(candidate, EVIDENCE_PASSED_AS_FIXTURE))) &&
        !shows(candidate, EVIDENCE_NAMED) && candidate->signature.parameter != TYPE_OTHER)
        return ITEM_FIXTURE;
    if (has_type(candidate, TYPE_VOID, TYPE_STATE))
        return classify_typed_as_cmocka_test(candidate, in_suite);
    if (has_type(candidate, TYPE_INT, TYPE_STATE) || has_type(candidate, TYPE_INT, TYPE_TYPED_STATE))
        return in_suite && !is_mere_callback(candidate) ? ITEM_FIXTURE : ITEM_NEITHER;

    /* What is left was cast to the right type, or has no debug info. */
    const bool could_be_cast =
        has_type(candidate, TYPE_VOID, TYPE_TYPED_STATE) || has_type(candidate, TYPE_VOID, TYPE_VOID);
    if (!could_be_cast && !has_no_types(candidate))
        return ITEM_NEITHER;
    if (shows(candidate, EVIDENCE_CMOCKA_TEST) &&
        (runs || (shows(candidate, EVIDENCE_NAMED) && has_no_types(candidate))))
        return ITEM_TEST;
    if (!in_suite || shows(candidate, EVIDENCE_START_TEST))
        return ITEM_NEITHER;
    if (shows(candidate, EVIDENCE_NAMED) &&
        (has_no_types(candidate) || !shows(candidate, EVIDENCE_IN_VARIABLE)))
        return ITEM_TEST;
    const bool is_legacy_fixture = shows(candidate, EVIDENCE_NAMED_AS_FIXTURE);
    return is_legacy_fixture || (is_untyped_candidate(candidate) &&
                                 shows(candidate, EVIDENCE_STORED | EVIDENCE_PASSED_TO_REGISTRAR))
               ? ITEM_FIXTURE
               : ITEM_NEITHER;
}

static bool is_check_test(const Candidate *candidate)
{
    const bool adds_tests = holder_is(candidate, TRAIT_ADDS_CHECK_TESTS);
    if (shows(candidate, EVIDENCE_START_TEST) || (adds_tests && shows(candidate, EVIDENCE_PASSED_AS_TEST)))
        return true;
    /* A signal handler has a test's type too, but no name beside it and no assertions. */
    const bool asserts = (candidate->reference->function_traits & TRAIT_ASSERTS) != 0;
    if (has_type(candidate, TYPE_VOID, TYPE_INT))
        return (shows(candidate, EVIDENCE_NAMED) && asserts) ||
               (adds_tests && (shows(candidate, EVIDENCE_NAMED | EVIDENCE_CHECK_TEST) ||
                               (asserts && !is_mere_callback(candidate))));
    return has_no_types(candidate) && adds_tests && shows(candidate, EVIDENCE_NAMED | EVIDENCE_CHECK_TEST);
}

static bool is_check_fixture(const Candidate *candidate)
{
    if (!holder_is(candidate, TRAIT_ADDS_CHECK_FIXTURES))
        return false;
    if (shows(candidate, EVIDENCE_PASSED_AS_FIXTURE))
        return true;
    /* A register that served for a store may only happen to be an argument register as well. */
    const bool is_wrapped =
        shows(candidate, EVIDENCE_PASSED_TO_FIXTURE_WRAPPER) && !shows(candidate, EVIDENCE_STORED);
    if (!has_type(candidate, TYPE_VOID, TYPE_VOID))
        return is_wrapped && is_untyped_candidate(candidate);
    if (is_wrapped || shows(candidate, EVIDENCE_IN_TABLE_FOR_FIXTURE_WRAPPER))
        return true;
    return !is_mere_callback(candidate) &&
           (holder_is(candidate, TRAIT_CALLS_FIXTURE_ADDER) || candidate->holder_has_tests);
}

static ItemKind classify_for_check(const Candidate *candidate)
{
    return is_check_test(candidate) ? ITEM_TEST : is_check_fixture(candidate) ? ITEM_FIXTURE : ITEM_NEITHER;
}

/* For the frameworks that take each function as an argument of its own. */
static ItemKind classify_by_position(const Candidate *candidate)
{
    return shows(candidate, EVIDENCE_PASSED_AS_TEST)      ? ITEM_TEST
           : shows(candidate, EVIDENCE_PASSED_AS_FIXTURE) ? ITEM_FIXTURE
                                                          : ITEM_NEITHER;
}

/* It goes to a helper that registers tests, or lies in a table that the holder registers from. */
static bool may_be_registered_indirectly(const Candidate *candidate)
{
    const bool is_in_table =
        shows(candidate, EVIDENCE_STORED) &&
        (holder_is(candidate, TRAIT_PASSES_UNKNOWN_TEST) || !holder_is(candidate, TRAIT_CALLS_FRAMEWORK));
    return (candidate->reference->function_traits & TRAIT_REGISTERS) == 0 &&
           !symbol_is_imported(candidate->reference->function) &&
           (is_in_table || shows(candidate, EVIDENCE_PASSED_TO_REGISTRAR));
}

static ItemKind classify_for_glib(const Candidate *candidate)
{
    if (!holder_is(candidate, TRAIT_ADDS_GLIB_TESTS))
        return ITEM_NEITHER;
    if (classify_by_position(candidate) != ITEM_NEITHER)
        return classify_by_position(candidate);
    const bool has_test_type =
        has_type(candidate, TYPE_VOID, TYPE_VOID) ||
        ((candidate->signature.result == TYPE_VOID || has_no_types(candidate)) &&
         shows(candidate, EVIDENCE_AFTER_STRING | EVIDENCE_NAMED | EVIDENCE_PASSED_TO_REGISTRAR));
    return has_test_type && may_be_registered_indirectly(candidate) ? ITEM_TEST : ITEM_NEITHER;
}

/* In CUnit's tables a test follows its name, and so does a suite's init, which returns an int. */
static ItemKind classify_for_cunit(const Candidate *candidate)
{
    if (!holder_is(candidate, TRAIT_ADDS_CUNIT_TESTS))
        return ITEM_NEITHER;
    if (classify_by_position(candidate) != ITEM_NEITHER || !may_be_registered_indirectly(candidate))
        return classify_by_position(candidate);
    if (has_type(candidate, TYPE_INT, TYPE_VOID))
        return ITEM_FIXTURE;
    if (!has_type(candidate, TYPE_VOID, TYPE_VOID) && !has_no_types(candidate))
        return ITEM_NEITHER;
    return shows(candidate, EVIDENCE_IN_VARIABLE) && !shows(candidate, EVIDENCE_AFTER_STRING) ? ITEM_FIXTURE
                                                                                              : ITEM_TEST;
}

/* A generated runner has a function of its own for running a test, and passes it the test's name. */
static ItemKind classify_for_unity(const Candidate *candidate)
{
    if (!holder_is(candidate, TRAIT_RUNS_UNITY_TESTS))
        return ITEM_NEITHER;
    if (classify_by_position(candidate) != ITEM_NEITHER)
        return classify_by_position(candidate);
    const bool is_run = shows(candidate, EVIDENCE_NAMED) ||
                        (shows(candidate, EVIDENCE_AFTER_STRING) && may_be_registered_indirectly(candidate));
    return is_run && (has_type(candidate, TYPE_VOID, TYPE_VOID) || has_no_types(candidate)) ? ITEM_TEST
                                                                                            : ITEM_NEITHER;
}

const Classifier classifiers[CLASSIFIER_COUNT] = {
    {"cmocka", TRAIT_RUNS_CMOCKA | TRAIT_RUNS_LEGACY_CMOCKA, classify_for_cmocka},
    {"check", TRAIT_ADDS_CHECK_TESTS, classify_for_check},
    {"glib", TRAIT_ADDS_GLIB_TESTS, classify_for_glib},
    {"cunit", TRAIT_ADDS_CUNIT_TESTS, classify_for_cunit},
    {"unity", TRAIT_RUNS_UNITY_TESTS, classify_for_unity},
};
