"""A hunt restores a clean attempt in place, and takes a new copy whenever that could show."""

import platform

import pytest
from harness import CHECK, CMOCKA, compile_c, read_events, run
from scenes import OTHER_KINDS
from scripted import each

ATTEMPTS = 80
IN_PLACE = "attempts are restored in place"
NEW_COPY = "each attempt gets a new copy of the snapshot, because"


@pytest.fixture
def hunt(tmp_path):
    program = compile_c(["state/changes.c"], ["-pthread", "-lm", "-Wl,-z,lazy", *CMOCKA])

    def hunt_story(story, through=(), **variables):
        settings = {"REPEAT_CRITERIA": "EVERY", "REPEAT_ATTEMPTS": ATTEMPTS, "REPEAT_VERBOSE": 1, **variables}
        settings["LIBREPEAT_NO_WHOLE_RUNS"] = 1
        return run([*through, program, story], cwd=tmp_path, preload=True, **settings)

    if platform.machine() != "x86_64" or "the kernel cannot hand over" in hunt_story("memory", REPEAT_ATTEMPTS=12).stderr:
        pytest.skip("this machine cannot watch system calls")
    return hunt_story


PUT_BACK = "memory kernel_write heap stack mapping signals rounding processor folder_sometimes".split()
PUT_BACK += "beyond_heap mapping_again probe mock library old_files timer fault_sometimes".split()
NOT_PUT_BACK = "folder umask protection thread child process_id process_link proc address_space peak_memory".split()
NOT_PUT_BACK += ["bad_action", "fault"]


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


def test_the_handlers_that_a_framework_sets_around_each_test_cost_no_system_calls(hunt, tmp_path):
    trace = ["strace", "-f", "-qq", "-e", "trace=rt_sigaction", "-e", "signal=none", "-o", "actions"]
    assert hunt("rounding", through=trace, REPEAT_ATTEMPTS=400).returncode == 0
    assert (tmp_path / "actions").read_text().count("(SIGSEGV,") < 100


@pytest.mark.parametrize("how, result", [("fail", "failure"), ("crash", "crash"), ("abort", "crash"), ("exit", "error"), ("hang", "timeout")])
def test_a_rare_failure_is_reported_once_under_its_own_number(hunt, tmp_path, how, result):
    ran = hunt("bad_end", HOW=how, REPEAT_REPORT_DIR="events", REPEAT_TIMEOUT="3s" if how == "hang" else "")
    ended = [event for event in read_events(tmp_path / "events") if event["kind"] == "testEnded"]
    assert ran.returncode == 1 and IN_PLACE in ran.stderr
    assert [event["iteration"] for event in ended] == list(range(1, ATTEMPTS + 1))
    assert [(event["iteration"], event["result"]) for event in ended if event["result"] != "passed"] == [(20, result)]


@each(OTHER_KINDS)
@pytest.mark.usefixtures("hunt")
@pytest.mark.parametrize("scope", ["suite", "test"])
@pytest.mark.parametrize("action, result", [("fail", "failure"), ("segv", "crash")])
def test_a_rare_failure_stands_in_every_framework(play, kind, scope, action, result):
    ran = play(kind, "a=" + "pass," * 19 + action, criteria="every", attempts=30, scope=scope, verbose=1, report_dir="events")
    assert ran.status != 0 and IN_PLACE in ran.said, ran
    results = [(event["iteration"], event["result"]) for event in ran.events("testEnded") if event["testID"] == kind.id("a")]
    assert results == [(attempt, result if attempt == 20 else "passed") for attempt in range(1, 31)], ran
    assert len({call.memory for call in ran.calls if call.name == "a"}) == 1, ran


def test_the_program_goes_on_from_a_restored_attempt_that_fails(hunt):
    ran = hunt("bad_end", HOW="fail", REPEAT_UNTIL="fail")
    assert ran.returncode == 1 and ran.stdout.endswith("main went on with 1 failures\n")
    assert "attempt 20 of" in ran.stderr and "no test runs again" not in ran.stderr


def test_parallel_attempts_leave_no_mappings_behind(hunt, tmp_path):
    trace = ["strace", "-f", "-qq", "-e", "trace=mmap", "-e", "signal=none", "-o", "maps"]
    assert hunt("rounding", through=trace, REPEAT_JOBS=2, REPEAT_ATTEMPTS=400).returncode == 0
    assert (tmp_path / "maps").read_text().count("mmap(") < 200


def test_events_that_an_attempt_has_queued_do_not_reach_the_next(hunt):
    ran = hunt("events")
    assert ran.returncode == 0 and f"{ATTEMPTS} clean attempts" in ran.stderr, ran.stderr[-3000:]


def test_pages_are_not_saved_for_every_attempt_when_all_fail(hunt, tmp_path):
    hunt("bad_end", HOW="always", through=["strace", "-f", "-qq", "-e", "trace=openat", "-e", "signal=none", "-o", "opens"])
    assert 0 < (tmp_path / "opens").read_text().count("pagemap") < ATTEMPTS / 8


@pytest.mark.parametrize(
    "variables, words",
    [
        ({"REPEAT_CHAOS": "heap"}, f"{NEW_COPY} chaos"),
        ({"REPEAT_ATTEMPTS": 3}, f"{NEW_COPY} there are too few"),
        ({"REPEAT_DELAY": "1ms"}, f"{NEW_COPY} there is a delay"),
        ({"REPEAT_SCOPE": "process"}, f"{NEW_COPY} the unit is the whole program"),
        ({"REPEAT_CLEANUP": "true"}, f"{NEW_COPY} files are put back or a command runs"),
        ({"HOW": "always"}, f"{NEW_COPY} none before the last was clean"),
        ({"REPEAT_ISOLATION": "exec"}, "each attempt starts the program again, because"),
        ({"REPEAT_ISOLATION": "none"}, "nothing is put back between attempts, because"),
    ],
)
def test_every_hunt_says_which_way_it_takes(hunt, variables, words):
    ran = hunt("bad_end", **{"REPEAT_ATTEMPTS": 12, **variables})
    assert ran.stderr.count(words) == 1 and IN_PLACE not in ran.stderr


@pytest.mark.parametrize("forks, words", [("yes", "attempts share one copy of the snapshot"), ("no", IN_PLACE)])
def test_check_needs_no_restore_when_it_forks_by_itself(hunt, forks, words):
    program = compile_c(["bench/trivial_check.c"], CHECK)
    ran = run([program], preload=True, CK_FORK=forks, REPEAT_UNTIL="fail", REPEAT_ATTEMPTS=12, REPEAT_VERBOSE=1)
    assert ran.returncode == 0 and words in ran.stderr and NEW_COPY not in ran.stderr, ran.stderr
