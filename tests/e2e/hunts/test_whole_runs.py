"""A long hunt ends with runs from start to exit, and only those earn it a bound."""

import functools
import json
import re
import signal
import subprocess

import pytest
from harness import INSPECT, PATIENCE, RUN, compile_c, environment, link_flags, run
from scripted import Kind

EVERY_FRAMEWORK = ["cmocka", "check", "glib", "gtest", "cunit", "unity"]
ONE = {"LAYOUT": "suite:a", "FIXTURES": ""}
HUNT = {"until": "fail", "attempts": 50, **ONE}
BOUND = "50 clean whole runs; with 95% confidence the failure rate is below 5.82%"


@functools.cache
def counting(name="cmocka"):
    kind = Kind(name)
    kind.program = kind.link([*kind.sources, "findings/rare_start.c"])
    return kind


def starts(ran):
    return len(ran.lines("starts"))


def report(ran):
    return run([INSPECT, "report", ran.folder / "events"]).stdout


@pytest.mark.parametrize("name", EVERY_FRAMEWORK)
def test_a_check_at_exit_that_rarely_fails_is_found(play, name):
    ran = play(counting(name), BAD_EXIT=8, report_dir="events", **HUNT)
    assert (ran.status, starts(ran)) == (5, 8), ran
    assert "| an expectation was never met" in ran.said and "1 of 7 whole runs failed" in ran.said
    assert "confidence" not in ran.said + report(ran) and "(whole runs)" in report(ran)


@pytest.mark.parametrize("way", [{}, {"scope": "test"}, {"jobs": 2}, {"isolation": "exec"}, {"shuffle": 1}, {"chaos": "heap,env"}], ids=str)
def test_a_clean_hunt_gives_the_bound_of_its_whole_runs(play, way):
    ran = play(counting(), report_dir="events", **HUNT, **way)
    assert ran.status == 0 and "50 clean attempts\n" in ran.said and BOUND in ran.said, ran
    assert sorted(call.attempt for call in ran.calls if call.name == "a") == list(range(1, 101))
    assert len(ran.events("runStarted")) == 1 and ran.stdout.count("PASSED") <= 50
    assert "50 clean whole runs" in report(ran) and "5.8%" in report(ran)


def test_a_duration_limits_them_too(play):
    ran = play(counting(), until="fail", duration="100ms", **ONE)
    attempts, runs = (int(re.search(rf"(\d+) clean {noun}", ran.said)[1]) for noun in ["attempt", "whole run"])
    assert (ran.status, ran.count("a"), starts(ran)) == (0, attempts + runs, 1 + runs), ran


def test_at_process_scope_each_attempt_is_a_whole_run(play):
    ran = play(counting(), scope="process", **HUNT)
    assert (ran.status, ran.count("a")) == (0, 50) and BOUND in ran.said, ran


@pytest.mark.parametrize(
    "settings, reason",
    [
        ({"attempts": 20}, "the hunt is short"),
        ({"isolation": "none"}, "the isolation is none"),
        ({"FIXTURES": "S", "skip_fixtures": "*"}, "a kept setup"),
        ({"LAYOUT": "suite:a other:b", "match": "a"}, "not to be repeated"),
    ],
    ids=str,
)
def test_without_whole_runs_there_is_no_bound(play, settings, reason):
    ran = play(counting(), report_dir="events", **{**HUNT, **settings})
    assert (ran.status, starts(ran)) == (0, 1) and reason in ran.said, ran
    assert "confidence" not in ran.said + report(ran)


def test_a_hunt_that_has_failed_makes_none(play):
    ran = play(counting(), "a=pass,fail", **{**HUNT, "until": "", "criteria": "every"})
    assert (ran.status, starts(ran), ran.count("a")) == (1, 1, 50), ran


def test_the_cleanup_command_runs_before_each(play):
    ran = play(counting(), cleanup="echo $REPEAT_CURRENT_ATTEMPT >>cleanups", **HUNT)
    assert (ran.status, ran.lines("cleanups")) == (0, [str(number) for number in range(1, 100)]), ran


def test_the_reports_show_the_test_that_fails_in_one(play):
    kind = counting()
    command = [RUN, "--junit", "junit.xml", kind.program]
    xml = {"CMOCKA_MESSAGE_OUTPUT": "xml", "CMOCKA_XML_FILE": "own.xml"}
    ran = play(kind, "a=" + "pass," * 52 + "fail", preload=False, command=command, report_dir="events", **xml, **HUNT)
    assert ran.status == 1 and "attempt 53 of 53: suite/a failed" in ran.said, ran
    for name in "junit.xml", "own.xml":
        assert (ran.folder / name).read_text().count("<failure") == 1
    assert "(exit status)" not in report(ran)


def test_a_failure_comes_with_a_command_that_draws_the_same(tmp_path):
    program = compile_c(["findings/draws.c"], link_flags("glib-2.0"))
    hunt = run([program], cwd=tmp_path, preload=True, REPEAT_UNTIL="fail", REPEAT_ATTEMPTS=50, BAD_ATTEMPT=53)
    (command,) = re.findall(r"to run this attempt again: (.*)", hunt.stderr)
    (in_hunt,), (in_whole_run,) = (set(re.findall(r"drew .*", text)) for text in (hunt.stdout, hunt.stderr))
    assert hunt.returncode == -signal.SIGABRT and in_hunt != in_whole_run
    assert in_whole_run in run(["sh", "-c", command], cwd=tmp_path).stdout


def test_a_signal_ends_them(tmp_path):
    kind = counting()
    script = {"DO": "a=" + "pass," * 51 + "shell", "SHELL_COMMAND": "echo $$ >fifo; exec cat fifo", **ONE}
    subprocess.run(["mkfifo", tmp_path / "fifo"], check=True)
    variables = environment(True, REPEAT_UNTIL="fail", REPEAT_ATTEMPTS=50, REPEAT_REPORT_DIR="events", **script)
    with subprocess.Popen([kind.program], cwd=tmp_path, env=variables, stderr=subprocess.PIPE, text=True) as hunt:
        (tmp_path / "fifo").read_text()
        hunt.terminate()
        said = hunt.communicate(timeout=PATIENCE)[1]
    assert hunt.returncode == -signal.SIGTERM and "1 clean whole run;" in said, said
    endings = [json.loads(path.read_text().splitlines()[-1]) for path in (tmp_path / "events").iterdir()]
    assert any(ending.get("signal") == signal.SIGTERM for ending in endings)


@pytest.mark.parametrize("through", [[], [RUN]], ids=["preloaded", "repeat-run"])
@pytest.mark.parametrize("settings", [{"match": "nothing"}, {"only": "nothing"}, {"GTEST_FILTER": "nothing"}], ids=str)
def test_a_hunt_that_repeats_nothing_is_not_green(play, through, settings):
    kind = Kind("gtest")
    ran = play(kind, preload=not through, command=[*through, kind.program], until="fail", **settings)
    assert ran.status == 2, ran


@pytest.mark.parametrize("through", [[], [RUN]], ids=["preloaded", "repeat-run"])
def test_nor_is_one_of_a_program_that_cannot_be_hooked(play, through):
    kind = Kind("check")
    stripped = kind.link(kind.sources, ["-s"])
    assert play(kind, preload=not through, command=[*through, stripped], until="fail").status == 2
    assert play(kind, preload=not through, command=[*through, stripped]).status == 0


def test_nor_one_of_a_program_without_a_framework(tmp_path):
    ran = run([RUN, "--until", "fail", "true"], cwd=tmp_path)
    assert ran.returncode == 2 and "--scope process" in ran.stderr
    assert run([RUN, "--until", "fail", "--scope", "process", "true"], cwd=tmp_path).returncode == 0


def test_one_attempt_that_was_asked_for_is_no_empty_hunt(play):
    assert play(Kind("cmocka"), criteria="every", attempts=1, shard="1/2").status == 0


def test_nor_a_selection_that_runs_nothing(play):
    kind = Kind("cmocka")
    ran = play(kind, preload=False, command=[RUN, "--only", "nothing", "--junit", "junit.xml", kind.program])
    assert ran.status == 2 and "had none of the tests" in (ran.folder / "junit.xml").read_text(), ran
