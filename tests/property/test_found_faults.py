"""Generated suites that once went wrong, written out so that they outlast changes to the generator."""

import pytest
from agreement import of_single_runs
from comparison import differences
from drivers import CTest, Prove
from invariants import red_is_never_hidden, violations
from observation import Observation, observe
from scenario import Case, Function, Pair, Scenario, Suite
from scripted import Kind


def case(name, *tests, outer=(), inner=()):
    return Case(name, tuple(map(Pair, outer)), tuple(map(Pair, inner)), tuple(map(Function, tests)))


def one_suite(kind, only_case, **others):
    return Scenario(Kind(kind), (Suite("A", (only_case,)),), **others)


def two_suites(kind, first_case, **others):
    ends_runner = Kind(kind).framework == "cmocka"
    return Scenario(Kind(kind), (Suite("A", (first_case,), ends_runner), Suite("B", (case("x", 9),))), **others)


FOUND = {
    **{
        f"a test of {kind} that ends the whole program with {action} has a result": one_suite(
            kind, case("x", 0), script={"t0": (action,)}, settings={"scope": "process"}
        )
        for kind, action in [("cmocka", "exit0"), ("gtest", "_exit0"), ("check-nofork", "exit77")]
    },
    "a new start lists no test of an earlier suite whose setup had failed": two_suites(
        "cunit",
        case("x", 0, outer=[0]),
        script={"t0": ("fail",), "setup0": ("pass", "fail", "fail"), "t9": ("fail", "pass")},
        settings={"isolation": "exec"},
        formats=("xml",),
        by_attempt=True,
    ),
    "after a timeout a failed checked setup is listed under its test's name": one_suite(
        "check-nofork",
        case("x", 0, 1, inner=[0]),
        script={"setup0": ("fail", "pass"), "t1": ("hang",)},
        settings={"timeout": "on", "attempts": 1},
        formats=("xml",),
    ),
    "a test's failure does not hide that of its run-once teardown": one_suite(
        "cunit",
        case("x", 0, inner=[0]),
        script={"t0": ("fail", "pass"), "teardown0": ("fail",)},
        settings={"scope": "test", "skip_fixtures": "setup0", "criteria": "EVERY"},
        formats=("xml",),
        by_attempt=True,
    ),
    "a new start keeps the failed fixture of an earlier suite": Scenario(
        Kind("check"),
        (Suite("B", (case("x", 3, outer=[3]), case("y", 5, outer=[5])), False), Suite("C", (case("x", 8),))),
        script={"t5": ("segv",), "setup3": ("flake",)},
        settings={"isolation": "exec", "match": "x", "criteria": "EVERY"},
        by_attempt=True,
    ),
    "a hunt that cannot use a snapshot keeps its timeout": one_suite(
        "check",
        case("x", 0, outer=[0]),
        script={"setup0": ("hang",)},
        settings={"timeout": "on", "until": "fail"},
        states={"before": ("timerfd",)},
        by_attempt=True,
    ),
    "a failed suite setup fails the whole program": one_suite(
        "gtest", case("x", 0, outer=[0]), script={"setup0": ("fail",)}, settings={"scope": "process"}
    ),
    "a hunt in place runs no test after a failed suite setup": one_suite(
        "gtest",
        case("x", 0, outer=[0]),
        script={"setup0": ("fail",)},
        settings={"scope": "test", "isolation": "none", "criteria": "EVERY"},
    ),
    **{
        f"a teardown that exits hides no failure of {kind}": one_suite(
            kind, case("x", 0, inner=[0]), script={"t0": ("fail",), "teardown0": ("exit77",)}
        )
        for kind in ["cunit", "glib-nonfatal", "gtest", "unity"]
    },
    **{
        f"a new start keeps the message of an earlier failure in the XML of {kind}": two_suites(
            kind,
            case("x", 0),
            script={"t0": ("fail",), "t9": ("flake", "pass")},
            settings={"isolation": "exec"},
            formats=formats,
        )
        for kind, formats in [("cmocka", ("xml", "file")), ("cunit", ("xml",)), ("gtest", ("xml",))]
    },
    "a new start counts a failed cleanup beside a failed test": two_suites(
        "cunit",
        case("x", 0, outer=[0]),
        script={"t0": ("fail",), "teardown0": ("fail",), "t9": ("flake", "pass")},
        settings={"isolation": "exec"},
    ),
    "a skip in a discarded setup does not turn a failure into a skip": one_suite(
        "cmocka", case("x", 0, outer=[0]), script={"setup0": ("skip", "pass"), "t0": ("fail",)}, settings={"isolation": "none"}
    ),
    **{
        f"Check's timeout ends a kept {fixture}": one_suite(
            "check",
            case("x", 0, inner=[0]),
            script={f"{fixture}0": ("hang", "pass")},
            settings={"scope": "test", "skip_fixtures": "setup0"},
            framework_times_out=True,
        )
        for fixture in ["setup", "teardown"]
    },
    "a new start lists a test as the last attempt of its hunt did": two_suites(
        "gtest",
        case("x", 0),
        script={"t0": ("pass", "skip")},
        settings={"isolation": "exec", "criteria": "EVERY"},
        formats=("xml",),
        by_attempt=True,
    ),
    "a hunt that selects nothing is refused after a new start too": one_suite(
        "unity", case("x", 0), settings={"scope": "process", "isolation": "exec", "only": "nothing", "criteria": "EVERY"}
    ),
}

# The model does not predict these.
FOUND_BY_INVARIANTS = {
    **{
        f"a new start does not forget the failed suite teardown of {kind}": two_suites(
            kind,
            case("x", 0, outer=[0]),
            script={"teardown0": ("fail", "pass"), "t9": ("flake", "pass")},
            settings={"scope": "test", "isolation": "exec"},
        )
        for kind in ["cunit", "gtest"]
    },
    **{
        f"a new start ends where the suite setup of {kind} fails": one_suite(
            kind,
            case("x", 0, outer=[0]),
            script={"setup0": ("pass", "fail", "pass"), "t0": ("flake", "pass")},
            settings={"scope": "test", "isolation": "exec"},
        )
        for kind in ["cmocka", "check", "cunit"]
    },
    "parallel jobs do not share the event descriptors of a kept setup": one_suite(
        "cmocka",
        case("x", 0, outer=[0]),
        settings={"skip_fixtures": "setup0", "criteria": "EVERY", "jobs": 2, "attempts": 12},
        states={"setup0": ("signalfd",)},
        by_attempt=True,
    ),
}

FAILS_THEN_ABORTS = {"t0": ("fail", "pass"), "t1": ("abort", "pass")}
FOUND_UNDER_CTEST = {
    "a crash behind a wrapper is a failure that WILL_FAIL expects": (
        "passed",
        dict(kind="glib", script={"t0": ("fail",)}, expectation=("WILL_FAIL", "1"), has_wrapper=True),
    ),
    **{
        f"a crash behind a wrapper does not overrule {name}": (
            verdict,
            dict(kind="cmocka", script=FAILS_THEN_ABORTS, expectation=(name, "<fail t"), has_wrapper=True),
        )
        for name, verdict in [("PASS_REGULAR_EXPRESSION", "passed"), ("SKIP_REGULAR_EXPRESSION", "skipped")]
    },
    "a retry does not turn the count of failures into the status for a skip": (
        "failed",
        dict(kind="cmocka", script={"t0": ("fail", "pass"), "t1": ("fail",)}, expectation=("SKIP_RETURN_CODE", "1")),
    ),
    **{
        f"a failure that ctest skips by the summary of Check stays skipped{', behind a wrapper' * has_wrapper}": (
            "skipped",
            dict(
                kind="check",
                script={"t0": ("flake", "pass"), "t1": ("fail",)},
                expectation=("SKIP_REGULAR_EXPRESSION", "<flake "),
                has_wrapper=has_wrapper,
            ),
        )
        for has_wrapper in (False, True)
    },
    **{
        f"a run that ctest skips by what main prints {when} its tests has no red row": (
            "skipped",
            dict(kind="cmocka", script={"t0": ("fail",)}, expectation=("SKIP_REGULAR_EXPRESSION", f"call {when}")),
        )
        for when in ("before", "after")
    },
    "a number of failures that is the status for a skip stays so": (
        "skipped",
        dict(kind="cmocka", script={"t0": ("fail", "pass"), "t1": ("fail",)}, expectation=("SKIP_RETURN_CODE", "2")),
    ),
    **{
        f"a run that is red by {check} does not end skipped when only that check recovers": (
            "failed",
            dict(kind="cmocka", script={"t0": (check, "pass"), "t1": ("fail",)}, expectation=("SKIP_RETURN_CODE", "1")),
        )
        for check in ("unmet_main", "unmet_atexit")
    },
    **{
        f"a TODO that FAIL_REGULAR_EXPRESSION fails has a red row{', behind a wrapper' * has_wrapper}": (
            "failed",
            dict(
                kind="glib-nonfatal",
                script={"t1": ("todo",)},
                expectation=("FAIL_REGULAR_EXPRESSION", "FAIL|not ok"),
                has_wrapper=has_wrapper,
            ),
        )
        for has_wrapper in (False, True)
    },
    "a retry that fails as PASS_REGULAR_EXPRESSION wants is green in the reports": (
        "passed",
        dict(kind="cmocka", script={"t0": ("flake", "fail")}, expectation=("PASS_REGULAR_EXPRESSION", "<fail t")),
    ),
}


@pytest.mark.parametrize("name", FOUND_UNDER_CTEST)
def test_it_agrees_with_ctest(name, tmp_path):
    verdict, own = FOUND_UNDER_CTEST[name]
    common = dict(only_case=case("x", 0, 1), oracle="bare runs", driver="ctest", by_attempt=True)
    # Beside a test that fails, the status of ctest does not settle the matter.
    failing = one_suite("cmocka", script={"t0": ("fail",)}, name="s2", **common)
    scenarios = [one_suite(name="s1", **own, **common), failing]
    ctest = CTest(tmp_path, scenarios)
    assert ctest.run(scenarios)["s1"].verdict == verdict
    assert not ctest.faults


@pytest.mark.parametrize("has_wrapper", [False, True])
@pytest.mark.parametrize("later, verdict", [("skip", "failed"), ("todo", "failed"), ("pass", "passed")])
def test_only_a_pass_makes_up_for_a_crash_that_lost_its_tap(later, verdict, has_wrapper, tmp_path):
    plain = dict(has_framework=False, prints_tap=True, has_wrapper=has_wrapper, settings={"unhooked": "repeat"})
    scenario = one_suite("glib", case("x", 0, 1), script={"t1": ("abort", later)}, name="s1", by_attempt=True, **plain)
    prove = Prove(tmp_path, [scenario])
    assert prove.run([scenario])["s1"].verdict == verdict
    assert not prove.faults


@pytest.mark.parametrize("name", FOUND)
def test_it_stays_mended(name):
    def faults(seen):
        scenario = FOUND[name]
        return [*violations(scenario, seen), *differences(scenario, seen), *of_single_runs([(scenario, seen)])]

    assert not faults(observe(FOUND[name], faults))


@pytest.mark.parametrize("name", FOUND_BY_INVARIANTS)
def test_it_keeps_the_promises(name):
    def faults(seen):
        return list(violations(FOUND_BY_INVARIANTS[name], seen))

    assert not faults(observe(FOUND_BY_INVARIANTS[name], faults))


def test_a_skip_in_a_fixture_excuses_no_later_failure():
    calls = "setup0 1 1 nothing skip\nsetup0 2 1 setup0.1 pass\nt0 1 1 setup0.2 fail\n"
    seen = Observation(status=0, files={"calls": calls}, event_files=[], left_running=0, limit=1)
    (fault,) = red_is_never_hidden(one_suite("cmocka", case("x", 0, inner=[0])), seen)
    assert fault == "false green: status 0 although t0.1@1<setup0.2:fail stands"
