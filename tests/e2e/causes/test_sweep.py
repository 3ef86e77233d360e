"""repeat-inspect sweep: what it finds, and what its status and its result say."""

import json
import os
import re
import shlex
import signal
import socket
import time

import pytest
from harness import INSPECT, PATIENCE, RUN, run
from scenes import OTHER_KINDS
from scripted import each, variables_for
from sweeping import Sweep, make_project, project, sweep, sweep_until  # noqa: F401


def not_covered(result):
    """An interruption may come before or after the end of the search between programs."""
    return [entry for entry in result["notCovered"] if entry["program"] != "clashes between programs"]


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    project = make_project(tmp_path_factory.mktemp("project"))
    status, output = sweep_until(project, "the cause for", 2, "--json", "--html=page.html", "--rules=rules.ini", "ctest")
    return project, status, json.loads(output)


def test_victims_of_one_culprit_share_an_entry(swept):
    project, status, result = swept
    (finding,) = result["findings"]
    assert (status, result["programs"], result["tests"], result["interrupted"]) == (1, 1, 5, True)
    assert (finding["program"], finding["cause"], finding["culprits"]) == (f"{project}/tests", "polluted", ["order/spoils"])
    assert sorted(finding["victims"]) == ["order/first_victim", "order/second_victim"]
    assert finding["testID"] in finding["victims"] and finding["evidence"] and finding["remedy"]


def test_the_command_of_a_finding_shows_the_failure_from_any_folder(swept, tmp_path):
    (finding,) = swept[2]["findings"]
    shown = run(["sh", "-c", finding["command"]], tmp_path)
    assert shown.returncode != 0 and f"{finding['testID']} failed" in shown.stderr
    assert "is_started_as_the_build_says failed" not in shown.stderr


def test_the_projects_command_runs_once_and_its_scripts_are_named(swept):
    project, _, result = swept
    assert (project / "command-ran").read_text() == "\n"
    assert [entry["program"].partition("@")[0] for entry in not_covered(result)] == ["sh"]
    page = (project / "page.html").read_text()
    assert "<h1>1 finding</h1>" in page and "order/spoils" in page and "sh@" in page and "&#38;&#38; " in page


def test_no_rule_retries_what_a_retry_cannot_help(swept):
    assert "victim" not in (swept[0] / "rules.ini").read_text()


def test_the_rules_retry_a_flaky_test_and_keep_what_was_there(project):
    (project / "rules.ini").write_text("attempts = 1\n\n[other]\ntimeout = 5s\n")
    assert sweep(project, "--duration=1ms", "--rules=rules.ini", "./tests", "once").returncode == 1
    assert "[other]\ntimeout = 5s\n" in (project / "rules.ini").read_text()
    retried = run([RUN, "--config=rules.ini", "./tests", "once"], project, LIBREPEAT_WANTS_INVOCATIONS=1)
    assert retried.returncode == 0 and "repeat: Passed, but flaky." in retried.stderr


def test_a_rules_file_that_turns_retries_off_says_so(project):
    for _ in "new", "updated":
        result = sweep(project, "--duration=1ms", "--rules=rules.ini", "./tests", "stable")
        assert result.returncode == 0 and "rules.ini: warning: this file turns all retries off" in result.stderr
    said = sweep(project, "--duration=1ms", "--rules=other.ini", "./tests", "once").stderr
    assert "turns retries off for every test that it does not list" in said and "all retries" not in said


def test_the_list_for_a_terminal(project):
    result = sweep(project, "--html=page.html", "--", "./tests", "broken")
    assert result.returncode == 1 and result.stdout.startswith("1 finding. ")
    assert "The command ended with status 1." in result.stdout
    lines = dict(re.findall(r"^(\w+): +(.*)", result.stdout, re.M))
    assert (lines["test"], lines["program"], lines["cause"].split()[0]) == ("broken/fails", "tests", "always-fails")
    assert re.search(r"project\.c:\d+", lines["place"]) and lines["remedy"] and './tests "$@"' in lines["command"]
    assert "<b>" not in (project / "page.html").read_text()


def test_a_file_left_by_the_commands_own_run(project):
    (finding,) = json.loads(sweep(project, "--json", "./tests", "leftover").stdout)["findings"]
    assert (finding["cause"], finding["resource"]) == ("not-repeatable", "left.lock")


def test_a_test_that_needs_what_the_command_sets_up_is_no_finding(project):
    result = sweep(project, "--json", "sh", "-c", "touch server; ./tests client; rm server")
    found = json.loads(result.stdout)
    assert (result.returncode, found["findings"]) == (0, [])
    assert [(entry["program"], entry["tests"]) for entry in found["notCovered"]] == [("tests", ["client/needs_the_server"])]


def test_a_test_that_relies_on_an_earlier_runs_files_is_a_finding(project):
    (project / "tmp/cache").touch()
    result = sweep(project, "--json", "./tests", "warm")
    (finding,) = json.loads(result.stdout)["findings"]
    assert (result.returncode, finding["testID"]) == (1, "warm/needs_a_warm_tmpdir") and "empty TMPDIR" in finding["explanation"]


def test_a_test_that_needs_the_real_network_is_hunted_with_it(project):
    with socket.create_server(("127.0.0.1", 0), backlog=4096) as server:
        with Sweep(project, "--json", "./tests", "network", PORT=server.getsockname()[1]) as running:
            running.wait_until("log", lambda lines: len(lines) > 20)
            found = json.loads(running.interrupt().stdout)
    assert (found["findings"], found["notCovered"]) == ([], [])


def test_a_failure_in_the_commands_own_run_is_a_finding_although_it_never_returns(project):
    result = sweep(project, "--json", "--duration=1s", "./tests", "once")
    found = json.loads(result.stdout)
    (finding,) = found["findings"]
    assert (result.returncode, found["commandStatus"], finding["cause"]) == (1, 0, "unknown")
    assert finding["symptom"]["file"].endswith("project.c") and finding["command"]


def test_a_failure_in_a_program_that_the_command_removes_is_a_finding(project):
    result = sweep(project, "--json", "sh", "-c", "cp tests gone; ./gone once; rm gone")
    (finding,) = json.loads(result.stdout)["findings"]
    assert (result.returncode, finding["programName"], finding["testID"]) == (1, "gone", "once/fails_only_in_the_commands_first_attempt")


def test_a_crash_after_the_tests_is_a_finding(project):
    status, output = sweep_until(project, "the program failed", 1, "--json", "--only=exit", "./tests", "exit")
    (finding,) = json.loads(output)["findings"]
    assert status == 1 and "signal 6" in finding["symptom"]["message"]


def test_a_command_that_failed_is_red(project):
    result = sweep(project, "--duration=1ms", "--html=page.html", "sh", "-c", "./tests stable; exit 2")
    assert result.returncode == 1 and result.stdout.startswith("The command failed. ")
    assert '<header data-state="failed">' in (project / "page.html").read_text()


def test_a_failure_that_the_build_expects_is_no_finding(tmp_path):
    make_project(tmp_path, "add_test(a tests broken)\nset_tests_properties(a PROPERTIES WILL_FAIL TRUE)\n")
    result = sweep(tmp_path, "--json", "ctest")
    found = json.loads(result.stdout)
    assert (result.returncode, found["findings"]) == (0, [])
    assert [entry["tests"] for entry in found["notCovered"]] == [["broken/fails"]]


@pytest.mark.parametrize("command", [["./tests", "files"], ["sh", "-c", "./tests files"]], ids=["program", "script"])
def test_only_deletes_no_real_file(project, command):
    (project / "notes.txt").touch()
    found = json.loads(sweep(project, "--json", "--duration=300ms", "--only=deletes", *command).stdout)
    assert (found["tests"], found["findings"], (project / "notes.txt").exists()) == (1, [], True)


def test_every_test_that_was_not_covered_is_named(project):
    result = sweep(project, "--duration=1ms", "--html=page.html", "sh", "-c", "./tests slow; ./tests skipping")
    assert result.returncode == 0 and result.stdout.startswith("Nothing found. 3 attempts of 4 tests in 1 program ")
    assert "4 tests were not covered, as listed below." in result.stdout
    slow, other = result.stdout.split("Too slow")[1].split("Not covered:")
    assert re.findall(r"^    (\S+) \(1 attempt of", slow, re.M) == ["skipping/passes", "slow/passes", "slow/sleeps"]
    assert re.fullmatch(r"\n  clashes between programs: .*\n  tests: it skips itself\n    skipping/skips\n", other)
    page = (project / "page.html").read_text()
    assert re.findall(r"<li>(\w+/\w+)", page) == ["skipping/passes", "slow/passes", "slow/sleeps", "skipping/skips"]


@pytest.mark.parametrize("command", [["ctest"], ["sh", "-c", "ctest"]], ids=["in a sandbox", "for real"])
def test_only_asks_about_one_test_but_finds_its_culprit_among_the_others(project, command):
    status, output = sweep_until(project, "the cause for order/second_victim", 1, "--json", "--only=second_victim", *command)
    result = json.loads(output)
    assert (status, result["programs"], result["tests"], not_covered(result)) == (1, 1, 1, [])
    assert [found["culprits"] for found in result["findings"] if "order/second_victim" in found["victims"]] == [["order/spoils"]]


def test_a_test_that_only_reuses_freed_memory_is_no_culprit(project):
    (finding,) = json.loads(sweep_until(project, "the cause for", 1, "--json", "./tests", "freed")[1])["findings"]
    assert (finding["testID"], finding["cause"], finding["culprits"]) == ("freed/reads", "polluted", ["freed/frees"])
    assert "freed/reads failed" in run(["sh", "-c", finding["command"]], project).stderr


def test_a_seen_order_that_now_passes_is_tried_with_freed_memory_overwritten(project):
    (project / "seen.json").write_text(json.dumps({"settings": {"REPEAT_SHUFFLE": "1"}, "before": ["freed/frees"]}))
    words = [INSPECT, "diagnose", "--json", "freed/reads", "--", "./tests", "freed"]
    finding = json.loads(run(words, project, LIBREPEAT_SEEN=project / "seen.json").stdout)
    assert finding["culprits"] == ["freed/frees"] and "freed memory is overwritten" in finding["explanation"]
    assert "in the whole program" not in [row["experiment"] for row in finding["evidence"]]


def blamed(folder, kind, script):
    (folder / "tmp").mkdir()
    variables = [f"{name}={value}" for name, value in variables_for(kind, script, {}).items()]
    status, output = sweep_until(folder, "the cause for", 1, "--json", "--", "env", *variables, kind.program)
    (finding,) = json.loads(output)["findings"]
    assert (status, finding["cause"]) == (1, "polluted")
    return finding["testID"], finding["culprits"]


@each(OTHER_KINDS)
def test_an_earlier_culprit_is_named_in_every_framework(tmp_path, kind):
    assert blamed(tmp_path, kind, "a=pollute* b=victim*") == (kind.id("b"), [kind.id("a")])


@each([kind for kind in OTHER_KINDS if kind.framework != "unity"])
def test_a_later_culprit_is_named_in_every_framework_that_can_be_shuffled(tmp_path, kind):
    assert blamed(tmp_path, kind, "a=victim* b=pollute*") == (kind.id("a"), [kind.id("b")])


def test_an_interrupted_sweep_does_not_call_the_tests_stable(project):
    status, output = sweep_until(project, "now takes", 1, "./tests", "stable")
    assert status == 130 and "The sweep was interrupted" in output


def test_a_killed_sweep_leaves_no_folder(project):
    result = run([INSPECT, "sweep", "--", "sh", "-c", "kill -KILL $PPID"], project, TMPDIR=project / "tmp")
    deadline = time.monotonic() + PATIENCE
    while os.listdir(project / "tmp") and time.monotonic() < deadline:
        time.sleep(0.01)
    assert (result.returncode, os.listdir(project / "tmp")) == (-signal.SIGKILL, [])


@pytest.mark.parametrize(
    "words, message",
    [
        ("", "needs the project's test command"),
        ("--duration=0 true", "more than 0"),
        ("--duration soon true", "--duration soon"),
        ("--shard 3/2 true", "--shard 3/2"),
        ("--shard slurm true", "SLURM_ARRAY_TASK_ID is not set"),
        ("--shard 1/2 --rules r.ini touch ran", "give --rules to the `report`"),
        ("--only stable/pases sh -c ./tests\\ stable", "the nearest is stable/passes"),
        ("--jsn true", "unknown option --jsn"),
        ("--html missing/page.html touch ran", "cannot write missing/page.html"),
        ("--html - touch ran", "the result goes to stdout"),
        ("no-such-command", "cannot run no-such-command"),
        ("ls missing", "ran no test that could be hooked"),
        ("--only stable/pases ./tests stable", "the nearest is stable/passes"),
    ],
)
def test_mistakes(project, words, message):
    result = sweep(project, *shlex.split(words))
    assert (result.returncode, result.stdout, (project / "ran").exists()) == (2, "", False)
    assert message in result.stderr
