"""repeat-inspect sweep. Most sweeps here have all the time they want, and are interrupted once they have spoken."""

import json
import os
import re
import select
import shutil
import signal
import subprocess
import time

import pytest
from harness import CMOCKA, INSPECT, PATIENCE, RUN, compile_c, environment, run
from scenes import OTHER_KINDS
from scripted import each, variables_for

CTEST = """
add_test(order ../tests order)
set_tests_properties(order PROPERTIES WORKING_DIRECTORY own ENVIRONMENT "FROM_THE_BUILD=a b")
add_test(stable tests stable)
add_test(script sh -c "echo >>command-ran")
"""


def make_project(folder):
    shutil.copy(compile_c(["sweep/project.c"], CMOCKA), folder)
    (folder / "CTestTestfile.cmake").write_text(CTEST.replace("../tests", str(folder / "tests")))
    for name in ("own", "tmp"):
        (folder / name).mkdir()
    (folder / "own/in-own-folder").touch()
    return folder


@pytest.fixture
def project(tmp_path):
    return make_project(tmp_path)


def sweep(project, *words):
    result = run([INSPECT, "sweep", *words], project, TMPDIR=project / "tmp")
    assert os.listdir(project / "tmp") == []
    return result


def sweep_until(project, news, count, *words):
    """Presses Ctrl-C when `count` lines have held `news`."""
    command = [INSPECT, "sweep", "--duration=1h", *words]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "bufsize": 0}
    with subprocess.Popen(command, cwd=project, env=environment(TMPDIR=project / "tmp"), **pipes) as process:
        try:
            said = ""
            while said.count(news) < count:
                assert select.select([process.stderr], [], [], PATIENCE)[0], said
                line = process.stderr.readline().decode()
                assert line, said
                said += line
            process.send_signal(signal.SIGINT)
            output = process.communicate(timeout=PATIENCE)[0].decode()
        finally:
            process.kill()
    assert os.listdir(project / "tmp") == []
    return process.returncode, output


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    project = make_project(tmp_path_factory.mktemp("project"))
    status, output = sweep_until(project, "the cause for", 2, "--json", "--html=page.html", "--rules=rules.ini", "ctest")
    return project, status, json.loads(output)


def test_victims_of_one_culprit_share_an_entry(swept):
    project, status, result = swept
    (finding,) = result["findings"]
    assert (status, result["programs"], result["tests"], result["interrupted"]) == (1, 2, 5, True)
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
    assert [entry["program"].partition("@")[0] for entry in result["notCovered"]] == ["sh"]
    page = (project / "page.html").read_text()
    assert "<h1>1 finding</h1>" in page and "order/spoils" in page and "sh@" in page and "&#38;&#38; " in page


def test_no_rule_retries_what_a_retry_cannot_help(swept):
    assert "victim" not in (swept[0] / "rules.ini").read_text()


def test_the_rules_retry_a_flaky_test_and_keep_what_was_there(project):
    (project / "rules.ini").write_text("attempts = 1\n\n[other]\ntimeout = 5s\n")
    assert sweep(project, "--rules=rules.ini", "--", "./tests", "flaky").returncode == 1
    assert "[other]\ntimeout = 5s\n" in (project / "rules.ini").read_text()
    # The third call is the first to fail.
    (project / "count").write_text("..")
    retried = run([RUN, "--config=rules.ini", "./tests", "flaky"], project)
    assert retried.returncode == 0 and "repeat: Passed, but flaky." in retried.stderr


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
    assert [entry["program"] for entry in found["notCovered"]] == ["tests: client/needs_the_server"]


def test_what_was_too_slow_is_named(project):
    result = sweep(project, "--json", "--duration=1s", "./tests", "slow")
    found = json.loads(result.stdout)
    assert (result.returncode, found["findings"], found["interrupted"]) == (0, [], False)
    assert "slow/sleeps" in [test["testID"] for entry in found["tooSlow"] for test in entry["tests"]]


def test_only_asks_about_one_test_but_finds_its_culprit_among_the_others(project):
    status, output = sweep_until(project, "the cause for", 1, "--json", "--only=second_victim", "ctest")
    result = json.loads(output)
    assert (status, result["programs"], result["tests"]) == (1, 1, 1)
    assert [(found["victims"], found["culprits"]) for found in result["findings"]] == [(["order/second_victim"], ["order/spoils"])]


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


@pytest.mark.parametrize("command", [["sweep"], ["diagnose", "a"]], ids=str)
def test_a_killed_command_leaves_no_folder(project, command):
    result = run([INSPECT, *command, "--", "sh", "-c", "kill -KILL $PPID"], project, TMPDIR=project / "tmp")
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
        ("--jsn true", "unknown option --jsn"),
        ("--html missing/page.html touch ran", "cannot write missing/page.html"),
        ("--html - touch ran", "the result goes to stdout"),
        ("no-such-command", "cannot run no-such-command"),
        ("ls missing", "ran no test that could be hooked"),
        ("--only stable/pases ./tests stable", "the nearest is stable/passes"),
    ],
)
def test_mistakes(project, words, message):
    result = sweep(project, *words.split())
    assert (result.returncode, result.stdout, (project / "ran").exists()) == (2, "", False)
    assert message in result.stderr
