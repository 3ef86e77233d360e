"""A hunt restores a clean attempt in place, and takes a new copy whenever that could show."""

import platform

import pytest
from harness import CMOCKA, compile_c, read_events, run

ATTEMPTS = 80
IN_PLACE = "attempts are restored in place"
NEW_COPY = "each attempt gets a new copy of the snapshot, because"


@pytest.fixture
def hunt(tmp_path):
    program = compile_c(["state/changes.c"], ["-pthread", "-lm", *CMOCKA])

    def hunt_story(story, through=(), **variables):
        settings = {"REPEAT_CRITERIA": "EVERY", "REPEAT_ATTEMPTS": ATTEMPTS, "REPEAT_VERBOSE": 1, **variables}
        return run([*through, program, story], cwd=tmp_path, preload=True, **settings)

    if platform.machine() != "x86_64" or "the kernel cannot hand over" in hunt_story("memory", REPEAT_ATTEMPTS=12).stderr:
        pytest.skip("this machine cannot watch system calls")
    return hunt_story


PUT_BACK = "memory kernel_write heap stack mapping signals rounding processor folder_sometimes".split()
NOT_PUT_BACK = "folder umask protection thread child process_id proc".split()


@pytest.mark.parametrize("variables", [{}, {"REPEAT_JOBS": 2, "REPEAT_SCOPE": "test"}], ids=["one_job", "two_jobs"])
@pytest.mark.parametrize("story", PUT_BACK + NOT_PUT_BACK)
def test_no_attempt_sees_a_change_of_the_one_before(hunt, story, variables):
    ran = hunt(story, **variables)
    assert ran.returncode == 0 and f"{ATTEMPTS} clean attempts" in ran.stderr, ran.stderr[-3000:]
    assert (IN_PLACE in ran.stderr) == (story in PUT_BACK)
    assert story in PUT_BACK or NEW_COPY in ran.stderr


@pytest.mark.parametrize("story", PUT_BACK + NOT_PUT_BACK)
def test_each_story_fails_when_nothing_is_put_back(hunt, story):
    assert hunt(story, REPEAT_ISOLATION="none", REPEAT_UNTIL="fail").returncode != 0


def test_a_restored_hunt_makes_few_processes(hunt, tmp_path):
    ran = hunt("memory", through=["strace", "-f", "-qq", "-e", "trace=clone", "-e", "signal=none", "-o", "clones"])
    assert ran.returncode == 0
    assert (tmp_path / "clones").read_text().count("clone(") < 10


@pytest.mark.parametrize("how, result", [("fail", "failure"), ("crash", "crash"), ("abort", "crash"), ("exit", "error"), ("hang", "timeout")])
def test_a_rare_failure_is_reported_once_under_its_own_number(hunt, tmp_path, how, result):
    ran = hunt("bad_end", HOW=how, REPEAT_REPORT_DIR="events", REPEAT_TIMEOUT="3s" if how == "hang" else "")
    ended = [event for event in read_events(tmp_path / "events") if event["kind"] == "testEnded"]
    assert ran.returncode == 1 and IN_PLACE in ran.stderr
    assert [event["iteration"] for event in ended] == list(range(1, ATTEMPTS + 1))
    assert [(event["iteration"], event["result"]) for event in ended if event["result"] != "passed"] == [(20, result)]


def test_the_program_goes_on_from_a_restored_attempt_that_fails(hunt):
    ran = hunt("bad_end", HOW="fail", REPEAT_UNTIL="fail")
    assert ran.returncode == 1 and ran.stdout.endswith("main went on with 1 failures\n")
    assert "attempt 20 of" in ran.stderr and "no test runs again" not in ran.stderr


def test_chaos_takes_new_copies(hunt):
    assert f"{NEW_COPY} chaos" in hunt("memory", REPEAT_CHAOS="heap").stderr
