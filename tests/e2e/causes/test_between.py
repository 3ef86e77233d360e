"""What goes wrong between the programs of one command, as diagnose and sweep find it."""

import json
import shlex
import shutil
from pathlib import Path

import pytest
from errands import call, diagnose, inspect, program, snapshot, with_namespaces
from suites.faults.catalogue import FRAMEWORKS, build, full_id
from workshop import BOTH_USERS, shop  # noqa: F401

pytestmark = with_namespaces
ROUND_TRIP = "write=scratch reread=scratch remove=scratch"


def commands(shop, tests):
    """Each is a program with one test `t`."""
    return {name: [str(program(shop, name)), name, "t", *shlex.split(steps)] for name, steps in tests.items()}


def ctest(shop, declarations="", **tests):
    lines = [f"add_test({name} {' '.join(map(json.dumps, words))})" for name, words in commands(shop, tests).items()]
    shop.write("CTestTestfile.cmake", "\n".join([*lines, declarations]))
    return ["ctest"]


def meson(shop, keywords="", **tests):
    lines = [
        f"test('{name}', find_program('{path}'), args: {words}, workdir: '{shop.work}', {keywords})"
        for name, (path, *words) in commands(shop, tests).items()
    ]
    shop.write("meson.build", "\n".join(["project('p')", *lines]))
    assert call(shop, ["meson", "setup", "build"]).returncode == 0
    return ["meson", "test", "--no-rebuild", "--num-processes=1", "-C", "build"]


def automake(shop, rules="", **tests):
    """What automake generates, cut down to its driver script and the rules."""
    (driver,) = Path("/usr/share").glob("automake-*/test-driver")
    for name, words in commands(shop, tests).items():
        shop.write(f"{name}.sh", f"#!/bin/sh\nexec {shlex.join(words)}\n").chmod(0o755)
    logs = " ".join(f"{name}.log" for name in tests)
    recipe = f"sh {driver} --test-name $* --log-file $@ --trs-file $*.trs -- ./$<"
    shop.write("Makefile", f"#\nTEST_SUITE_LOG = all.log\ncheck: {logs}\n%.log: %.sh\n\t{recipe}\n{rules}\n")
    return ["make", "-B", "check"]


def search(shop, command, *options):
    """What a sweep does for this, without its hunts and their share of time."""
    events = shop.folder("events")
    shop.give(shop.write("../events.notes", ""))
    ours = {"LIBREPEAT_LAUNCHER_DIR": events, "LIBREPEAT_WANTS_INVOCATIONS": 1, "LD_PRELOAD": shop.library}
    call(shop, command, **ours, REPEAT_ATTEMPTS=1)
    before = snapshot(shop.work)
    result = inspect(shop, "between", "--limit=1h", *options, events)
    found = json.loads(result.stdout)
    assert found["gap"] is None and snapshot(shop.work) == before, result
    return found["findings"]


def summary(findings):
    return sorted((each["testID"], each["cause"], each["otherProgram"], each["resource"]) for each in findings)


def command_fails(shop, finding):
    before = snapshot(shop.work)
    shown = call(shop, ["sh", "-c", finding["command"]])
    assert snapshot(shop.work) == before
    return shown.returncode != 0 and finding["symptom"]["message"].splitlines()[0][:20] in shown.stdout + shown.stderr


@pytest.mark.parametrize(
    "steps, resource",
    [
        (ROUND_TRIP, "scratch"),
        ("listen=40123", "port 40123"),
        ("'sh=rm -rf index && mkdir index && touch index/own && test -e index/own'", "index"),
        ("ensure=cache", "cache"),
    ],
    ids=["file", "port", "in children", "made if missing"],
)
def test_two_programs_that_use_one_name_collide(shop, steps, resource):
    findings = search(shop, ctest(shop, one=steps, two=steps, apart="write=own"))
    assert summary(findings) == [("one/t", "collision", "two", resource), ("two/t", "collision", "one", resource)]
    assert all(command_fails(shop, finding) for finding in findings)


@BOTH_USERS
def test_diagnose_names_the_other_program_and_the_resource(shop):
    finding = diagnose(shop, "one/t", [*ctest(shop, one=ROUND_TRIP, two=ROUND_TRIP), "-j2"])
    assert summary([finding]) == [("one/t", "collision", "two", "scratch")]
    assert (finding["confidence"], finding["culprits"]) == ("high", ["two/t"]) and command_fails(shop, finding)
    assert list(shop.files()) == ["CTestTestfile.cmake"]


def test_a_sweep_reports_it(shop):
    """Its time decides only whether it gets there, so it is given more until it does."""
    command = ctest(shop, one="write=scratch reread=scratch", two="write=scratch")
    for duration in ("2s", "10s", "60s"):
        result = inspect(shop, "sweep", "--json", f"--duration={duration}", "--", *command)
        findings = json.loads(result.stdout)["findings"]
        if findings:
            break
    assert summary(findings) == [("one/t", "collision", "two", "scratch")] and result.returncode == 1


@pytest.mark.parametrize("order", ["writer reader", "reader writer"])
def test_a_file_that_one_leaves_is_found_in_either_order(shop, order):
    steps = {"writer": "ensure=out write=out/settings", "reader": "absent=out/settings"}
    (finding,) = search(shop, ctest(shop, **{name: steps[name] for name in order.split()}))
    assert summary([finding]) == [("reader/t", "polluted", "writer", "out/settings")] and command_fails(shop, finding)


def test_a_file_that_one_needs_from_another(shop):
    (finding,) = search(shop, ctest(shop, writer="write=data", reader="present=data"))
    assert summary([finding]) == [("reader/t", "needs-earlier-test", "writer", "data")] and command_fails(shop, finding)


@pytest.mark.parametrize("framework", FRAMEWORKS)
def test_each_framework(shop, framework):
    for name in ("writer", "reader"):
        shutil.copy(build("staged", framework), shop.root / name)
    script = "TESTS=f ../writer; TESTS=.T FAILS_IF=file ../reader"
    finding = diagnose(shop, full_id("late/target", framework), ["sh", "-c", script])
    assert (finding["cause"], finding["otherProgram"], finding["resource"]) == ("polluted", "writer", "left"), finding


def test_a_folder_that_the_command_makes_and_removes(shop):
    script = 'd=$(mktemp -d); "$0" writer t write=$d/settings; "$1" reader t absent=$d/settings; rm -r $d'
    finding = diagnose(shop, "reader/t", ["sh", "-c", script, program(shop, "writer"), program(shop, "reader")])
    assert (finding["cause"], finding["culprits"]) == ("polluted", ["writer/t"]) and command_fails(shop, finding)
    assert finding["resource"].endswith("/settings")


def test_a_script_can_be_the_other_program(shop):
    shop.write("tidy.sh", "#!/bin/sh\nrm -f scratch\ntouch scratch\nrm scratch\n").chmod(0o755)
    findings = search(shop, ctest(shop, "add_test(tidy ./tidy.sh)", one=ROUND_TRIP), "--only=one/*")
    assert summary(findings) == [("one/t", "collision", "tidy.sh", "scratch")]


@pytest.mark.parametrize(
    "declarations",
    [
        "set_tests_properties(one two PROPERTIES RESOURCE_LOCK scratch)",
        "set_tests_properties(two PROPERTIES RUN_SERIAL ON)",
        "set_tests_properties(two PROPERTIES DEPENDS apart)\nset_tests_properties(apart PROPERTIES DEPENDS one)",
        "set_tests_properties(one PROPERTIES FIXTURES_SETUP f)\nset_tests_properties(two PROPERTIES FIXTURES_REQUIRED f)",
    ],
    ids=["lock", "serial", "depends", "fixture"],
)
def test_what_ctest_keeps_apart_does_not_collide(shop, declarations):
    assert search(shop, ctest(shop, declarations, one=ROUND_TRIP, apart="write=own", two=ROUND_TRIP)) == []


def test_two_tests_of_one_fixture_collide_in_what_it_makes(shop):
    roles = {"start": "SETUP", "one two": "REQUIRED", "stop": "CLEANUP"}
    declarations = "\n".join(f"set_tests_properties({names} PROPERTIES FIXTURES_{role} f)" for names, role in roles.items())
    steps = ROUND_TRIP.replace("scratch", "db/row")
    findings = search(shop, ctest(shop, declarations, start="ensure=db", one=steps, two=steps, stop="remove=db"))
    assert summary(findings) == [("one/t", "collision", "two", "db/row"), ("two/t", "collision", "one", "db/row")]
    assert command_fails(shop, findings[0])


def test_a_declared_need_is_no_fault(shop):
    command = ctest(shop, "set_tests_properties(reader PROPERTIES DEPENDS writer)", writer="write=data", reader="present=data")
    assert search(shop, command) == []


def test_diagnose_keeps_what_the_test_is_declared_to_need(shop):
    """So it gets as far as the fault that the test does have."""
    depends = "set_tests_properties(reader PROPERTIES DEPENDS writer)"
    command = ctest(shop, depends, writer="write=data", reader="present=data absent=own write=own")
    finding = diagnose(shop, "reader/t", command)
    assert (finding["cause"], finding["resource"]) == ("not-repeatable", "own"), finding


@pytest.mark.parametrize(
    "one, two",
    [
        (f"lock=guard {ROUND_TRIP}", f"lock=guard {ROUND_TRIP}"),
        ("append=log", "append=log"),
        ("write=input", "present=input"),
    ],
    ids=["under a lock", "a log", "a file of the project"],
)
def test_sharing_alone_is_no_finding(shop, one, two):
    shop.write("input", "")
    assert search(shop, ctest(shop, one=one, two=two)) == []


def test_a_wrapper_that_takes_a_lock_is_respected(shop):
    lines = [f"add_test({name} flock guard {' '.join(words)})" for name, words in commands(shop, {"a": ROUND_TRIP, "b": ROUND_TRIP}).items()]
    assert search(shop, ctest(shop, "\n".join(lines))) == []


def test_a_script_that_runs_them_in_turn_and_cleans_up_is_no_finding(shop):
    first, second = map(shlex.join, commands(shop, {"one": "write=a reread=a", "two": "absent=a write=a"}).values())
    assert search(shop, ["sh", "-c", f"{first}; rm a; {second}"]) == []


@pytest.mark.parametrize("driver, declaration", [(meson, "is_parallel: false"), (automake, "two.log: one.log")])
@pytest.mark.parametrize("is_declared", [False, True])
def test_meson_and_automake(shop, driver, declaration, is_declared):
    findings = search(shop, driver(shop, declaration if is_declared else "", one=ROUND_TRIP, two=ROUND_TRIP))
    assert [(each["testID"], each["cause"], each["resource"]) for each in sorted(findings, key=str)] == (
        [] if is_declared else [("one/t", "collision", "scratch"), ("two/t", "collision", "scratch")]
    )
