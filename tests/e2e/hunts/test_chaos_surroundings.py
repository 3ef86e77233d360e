"""The chaos modes `clock`, `stack` and `env`, seen from inside a test."""

import itertools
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


def turning(tmp_path, test, turn, reading=2, **variables):
    """A machine that stalls for the whole lead misses the turn. The trace says so, and a longer lead follows."""
    trace = tmp_path / "trace"
    for lead in itertools.count(20, 97):
        trace.write_text("")
        result = hunt("clock", test, LIBREPEAT_CLOCK_TURNS=f"{turn}:{lead}:{reading}", LIBREPEAT_TRACE=trace, **variables)
        if "x\t0\t" not in trace.read_text().splitlines():
            return result


def seconds_around(tmp_path, boundary, **variables):
    """In local time, the second of the first reading and the one after it, which the next reading has reached."""
    ((before, after, difference),) = seen(turning(tmp_path, "clock_readings", boundary, **variables), "clock")
    assert int(difference) >= 1
    return datetime.fromisoformat(before), datetime.fromisoformat(after)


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
def test_the_clock_turns_each_boundary_in_local_time(tmp_path, boundary, pattern):
    before, after = seconds_around(tmp_path, boundary, TZ="<+0545>-5:45")
    assert re.match(pattern, after.isoformat())
    assert (boundary == "leap-day") == ("02-29" in f"{before} {after}") or boundary in ("second", "minute", "hour")


@each_framework
def test_the_clock_turns_daylight_saving_time(tmp_path, framework):
    before, after = seconds_around(tmp_path, "daylight-saving", TZ=BERLIN, framework=framework)
    assert after - before in (timedelta(seconds=3601), timedelta(seconds=-3599))


@pytest.mark.parametrize("reading", [2, 30])
def test_a_year_turns_just_before_any_reading_of_the_coarse_clock(tmp_path, reading):
    (years,) = seen(turning(tmp_path, "many_readings", "year", reading), "years")
    assert years == (years[0],) * (reading - 1) + (str(int(years[0]) + 1),) * (len(years) - reading + 1)


def test_the_coarse_clock_can_be_caught_behind_the_precise_one(tmp_path):
    """The moment lasts for a tick, so a stall between the readings can still miss it."""
    runs = (seen(turning(tmp_path, "two_clocks", "tick"), "lag") for _ in range(200))
    assert [("1",)] in runs


def test_the_monotonic_clock_turns_a_second(tmp_path):
    ((first, _),) = seen(turning(tmp_path, "elapsed", "monotonic"), "elapsed")
    assert first == "999999000"


def test_the_seed_decides_the_microseconds_between_two_readings():
    def microseconds():
        return [int(elapsed) % 1000 for _, elapsed in seen(hunt("clock", "elapsed", 8, LIBREPEAT_CLOCK_JITTER=1), "elapsed")]

    values = microseconds()
    assert len(set(values)) > 5 and microseconds() == values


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
    for part in "heap filled with 0x", "stack filled with 0x", "thread pauses|threads held up|one stall", "the clock":
        assert len(re.findall(part, result.stderr)) >= 3, result.stderr
    # Beside sched, cpu acts in few attempts.
    assert hunt("cpu", "machine", 3, cwd=tmp_path, FAIL=1).stderr.count("busy process") >= 3
    assert sum("umask" in str(event) for event in read_events(tmp_path / "events")) >= 3
    commands = re.findall(r"to run this attempt again: (.*)", result.stderr)
    assert [seen(run(["sh", "-c", command], tmp_path), "machine")[0] for command in commands] == machines
