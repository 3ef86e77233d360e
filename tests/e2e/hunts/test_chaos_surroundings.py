"""The chaos modes `clock`, `stack` and `env`, seen from inside a test."""

import re
from datetime import datetime, timedelta

import pytest
from harness import read_events, run
from suites.faults.catalogue import FRAMEWORKS, build

each_framework = pytest.mark.parametrize("framework", FRAMEWORKS)
BERLIN = "CET-1CEST,M3.5.0,M10.5.0/3"


def hunt(chaos, test, attempts=1, framework="cmocka", suite="surroundings", flags=(), cwd=None, **variables):
    settings = {"REPEAT_CHAOS": chaos, "REPEAT_SEED": 1, "REPEAT_CRITERIA": "EVERY", "REPEAT_ATTEMPTS": attempts}
    settings.update(REPEAT_ONLY=test, CK_DEFAULT_TIMEOUT=0, TZ="UTC0")
    return run([build(suite, framework, *flags)], cwd, preload=True, **{**settings, **variables})


def seen(result, name):
    return [tuple(line.split()[2:]) for line in result.stdout.splitlines() if line.startswith(f"seen {name} ")]


def readings_around(boundary, **variables):
    """The boundary comes between the two readings. A machine that stalls for the whole lead makes a run miss it."""
    result = hunt("clock", "clock_readings", 6, LIBREPEAT_CLOCK_TURNS=f"{boundary}:45:2", **variables)
    pairs = [[datetime.fromisoformat(text) for text in pair] for pair in seen(result, "clock")]
    turned = [pair for pair in pairs if pair[0] != pair[1]]
    assert turned, result.stdout + result.stderr
    return turned


@pytest.mark.parametrize(
    "boundary, pattern",
    [
        ("second", r".*:(?!00)..$"),
        ("minute", r".*:(?!00)..:00$"),
        ("hour", r".*T(?!00)..:00:00$"),
        ("day", r".*-(?!01)..T00:00:00$"),
        ("month", r"....-(?!01)..-01T00:00:00$"),
        ("year", r"....-01-01T00:00:00$"),
        ("leap-day", r"....-(02-29|03-01)T00:00:00$"),
    ],
)
def test_the_clock_turns_each_boundary_in_local_time(boundary, pattern):
    for before, after in readings_around(boundary, TZ="<+0545>-5:45"):
        assert re.match(pattern, after.isoformat()) and after - before == timedelta(seconds=1)
        assert (boundary == "leap-day") == ("02-29" in f"{before} {after}") or boundary in ("second", "minute", "hour")


@each_framework
def test_the_clock_turns_daylight_saving_time(framework):
    steps = {after - before for before, after in readings_around("daylight-saving", TZ=BERLIN, framework=framework)}
    assert steps <= {timedelta(seconds=3601), timedelta(seconds=-3599)}


def test_a_hunt_meets_every_boundary_and_says_which():
    result = hunt("clock", "clock_readings", 40, TZ=BERLIN, FAIL=1)
    named = set(re.findall(r"ms before the (\S+) boundary at \d{4}-\d\d-\d\d \d\d:\d\d:\d\d UTC", result.stderr))
    assert named == {"second", "minute", "hour", "day", "month", "year", "leap-day", "daylight-saving"}


@pytest.mark.parametrize(
    "framework, flags, variables",
    [
        ("check", [], {}),
        ("cmocka", ["-Wl,-z,now", "-no-pie"], {}),
        ("cmocka", [], {"EARLY": 1}),
        ("cmocka", [], {"EARLY": 1, "REPEAT_SCOPE": "test"}),
        ("cmocka", [], {"EARLY": 1, "REPEAT_ISOLATION": "exec"}),
        ("cmocka", [], {"EARLY": 1, "REPEAT_ISOLATION": "none"}),
        ("cmocka", ["-fno-plt"], {}),
    ],
    ids=str,
)
def test_waits_files_and_other_programs_stay_in_step_with_the_clock(framework, flags, variables):
    result = hunt("clock", "*", 8, framework, "correct_clock", flags, **variables)
    assert result.returncode == 0 and "8 clean attempts" in result.stderr, result.stdout + result.stderr


@each_framework
def test_the_seed_decides_what_unused_stack_holds_in_every_thread(framework):
    assert seen(hunt("off", "stack", 1, framework), "thread-stack") == [("0",)]
    result = hunt("stack", "stack", 8, framework)
    values = seen(result, "stack")
    assert len(set(values)) >= 4 and ("0",) not in values and seen(result, "thread-stack") == values
    assert seen(hunt("all", "stack", 8, framework), "stack") == values


def test_a_small_stack_is_not_overrun():
    command = ["sh", "-c", 'ulimit -s 160 && exec "$0"', build("surroundings", "cmocka")]
    result = run(command, preload=True, REPEAT_CHAOS="stack", REPEAT_ATTEMPTS=1, REPEAT_ONLY="stack")
    assert result.returncode == 0, result.stderr


def test_env_gives_each_attempt_another_machine_from_main_on(tmp_path):
    for name in "abcd":
        (tmp_path / name).touch()
    result = hunt("env", "machine", 24, cwd=tmp_path)
    zones, locales, masks = map(set, zip(*seen(result, "machine")))
    assert len(zones) > 5 and "C" in locales and "(null)" not in locales and len(locales) > 1
    assert masks == {"022", "002", "027", "077", "000"}
    orders = set(seen(result, "entries"))
    assert {(".", "..", *"abcd"), (".", "..", *"dcba")} < orders
    assert {tuple(sorted(order)) for order in orders} == {(".", "..", *"abcd")}


def test_all_leaves_the_machine_alone():
    assert len(set(seen(hunt("all", "machine", 4), "machine"))) == 1


def test_a_folder_larger_than_one_reading_keeps_all_its_entries(tmp_path):
    names = [f"entry-{number}" for number in range(2500)]
    for name in names:
        (tmp_path / name).touch()
    (entries,) = seen(hunt("env", "machine", cwd=tmp_path, LIBREPEAT_FOLDER_ORDER="shuffled"), "entries")
    assert sorted(entries) == sorted([".", "..", *names])


def test_a_failed_attempt_says_what_was_varied_and_its_command_varies_the_same(tmp_path):
    result = hunt("all,env", "machine", 3, cwd=tmp_path, FAIL=1, REPEAT_REPORT_DIR=tmp_path / "events")
    machines = seen(result, "machine")
    said = re.findall(r"TZ=(\S+), LC_ALL=(\S+), umask (\d+), folder entries", result.stderr)
    assert said == machines and len(said) == 3
    for part in "heap filled with 0x", "stack filled with 0x", "busy process", "thread pauses", "the clock":
        assert result.stderr.count(part) >= 3
    assert sum("umask" in str(event) for event in read_events(tmp_path / "events")) >= 3
    commands = re.findall(r"to run this attempt again: (.*)", result.stderr)
    assert [seen(run(["sh", "-c", command], tmp_path), "machine")[0] for command in commands] == machines
