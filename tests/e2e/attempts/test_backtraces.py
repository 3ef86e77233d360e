"""A crash or a timeout shows its stack, and the means to that leave passing tests alone."""

import signal

import pytest
from harness import RUN, compile_c, read_events, run
from scenes import FRAMEWORKS, OTHER_KINDS, SOURCE, build, line_of
from scripted import Stage, each

each_framework = pytest.mark.parametrize("framework", FRAMEWORKS)


def play(tmp_path, *command, **variables):
    """The result, and the backtrace of each failure."""
    result = run(command, tmp_path, preload=True, REPEAT_REPORT_DIR=tmp_path / "events", **variables)
    issues = [event for event in read_events(tmp_path / "events") if event["kind"] == "issueRecorded"]
    return result, [event.get("backtrace", []) for event in issues]


def own(backtrace, thread=1):
    return [
        (frame["function"], frame["line"])
        for frame in backtrace
        if frame.get("file") == str(SOURCE) and frame.get("thread", 1) == thread
    ]


def at(*marks):
    return [(mark, line_of(mark)) for mark in marks]


def from_the_test(framework):
    return [*at("play"), ("the_test_fn" if framework == "check" else "the_test", line_of(f"the_test in {framework}"))]


@each_framework
@pytest.mark.parametrize(
    "scene, marks",
    [
        ("write_nowhere", ["store", "write_nowhere"]),
        ("give_up", ["give_up"]),
        ("call_nothing", ["call_nothing"]),
    ],
)
def test_a_crash_shows_each_call_with_its_line(tmp_path, framework, scene, marks):
    result, (backtrace,) = play(tmp_path, build(framework), SCENE=scene)
    assert result.returncode == 0, result.stderr
    expected = at(*marks)
    if framework == "cmocka":
        expected += from_the_test(framework)
    assert own(backtrace)[: len(expected)] == expected, result.stderr
    assert backtrace[-1]["function"] == "main"
    assert f"at {marks[0]} ({SOURCE}:{line_of(marks[0])})" in result.stderr
    assert "preload/" not in str(backtrace)


@pytest.mark.parametrize(
    "compiler, flags",
    [
        ("gcc", ["-O0", "-no-pie", "-gdwarf-4"]),
        ("gcc", ["-O2", "-flto"]),
        ("clang", ["-O2", "-fuse-ld=lld", "-gsplit-dwarf"]),
    ],
    ids=["dwarf-4", "lto", "clang-split"],
)
def test_other_builds_give_the_same_stack(tmp_path, compiler, flags):
    result, (backtrace,) = play(tmp_path, build("cmocka", *flags, compiler=compiler), SCENE="write_nowhere")
    assert own(backtrace)[:4] == at("store", "write_nowhere") + from_the_test("cmocka"), result.stderr


def test_without_debug_info_the_names_remain(tmp_path):
    result, (backtrace,) = play(tmp_path, build("cmocka", "-O2", "-g0"), SCENE="write_nowhere")
    assert backtrace[0]["function"] == "write_nowhere" and "the_test" in [frame["function"] for frame in backtrace]
    assert "at write_nowhere (in tests)" in result.stderr


@each_framework
def test_an_overflow_shows_the_recursion_and_ends_as_it_does_alone(tmp_path, framework):
    program = build(framework)
    result, (backtrace,) = play(tmp_path, program, SCENE="overflow", REPEAT_ATTEMPTS=1)
    assert own(backtrace)[-1:] == at("recurse"), result.stderr
    assert result.returncode == run([program], SCENE="overflow").returncode != 0


def test_a_deep_recursion_does_not_crowd_out_its_caller(tmp_path):
    result, (backtrace,) = play(tmp_path, build("cmocka"), SCENE="crash_deep_down")
    assert at("crash_deep_down")[0] in own(backtrace) and len(backtrace) < 30, result.stderr


@each_framework
def test_a_crash_in_another_thread_shows_that_thread(tmp_path, framework):
    result, (backtrace,) = play(tmp_path, build(framework), SCENE="start_crashing_thread")
    assert own(backtrace) == at("give_up", "crash_in_thread"), result.stderr


@each_framework
def test_a_crash_in_a_fixture_has_a_stack(tmp_path, framework):
    result, backtraces = play(tmp_path, build(framework), SETUP_SCENE="write_nowhere")
    assert own(backtraces[0])[:3] == at("store", "write_nowhere", "play"), result.stderr


@pytest.mark.parametrize(
    "settings",
    [
        {"REPEAT_ISOLATION": "exec"},
        {"REPEAT_SCOPE": "process"},
        {"REPEAT_SCOPE": "test"},
        {"REPEAT_JOBS": 3},
    ],
    ids=str,
)
def test_a_later_attempt_has_a_stack_too(tmp_path, settings):
    result, backtraces = play(
        tmp_path, build("cmocka"), SCENE="give_up", IN_ATTEMPT=2, REPEAT_CRITERIA="EVERY", REPEAT_ATTEMPTS=6, **settings
    )
    assert result.returncode != 0 and own(backtraces[0])[:1] == at("give_up"), result.stderr


def test_the_program_still_dies_of_its_signal(tmp_path):
    result, backtraces = play(tmp_path, build("cmocka"), SCENE="give_up", IN_ATTEMPT="*", REPEAT_ATTEMPTS=12)
    assert result.returncode == -signal.SIGABRT
    assert [bool(backtrace) for backtrace in backtraces] == [True] * 10 + [False] * 2


def assert_shows_the_hang(result, backtrace):
    assert result.returncode == 0, result.stderr
    assert own(backtrace, 1)[:1] == at("hang"), result.stderr
    assert own(backtrace, 2) == at("sleep_in_thread"), result.stderr
    assert [function for function, _ in own(backtrace, 3)] == ["poll_in_thread"], result.stderr
    assert "thread 3:" in result.stderr


@each_framework
def test_a_timeout_shows_every_thread(tmp_path, framework):
    result, (backtrace,) = play(tmp_path, build(framework), SCENE="hang", REPEAT_TIMEOUT="1s")
    assert_shows_the_hang(result, backtrace)


def test_the_timeout_of_check_itself_shows_every_thread(tmp_path):
    result, (backtrace,) = play(tmp_path, build("check"), SCENE="hang", CK_DEFAULT_TIMEOUT=1)
    assert_shows_the_hang(result, backtrace)


@pytest.mark.parametrize("framework, limit", [("cmocka", "REPEAT_TIMEOUT"), ("check", "CK_DEFAULT_TIMEOUT")])
def test_a_wait_that_sampling_breaks_off_is_still_a_timeout(tmp_path, framework, limit):
    result, (backtrace,) = play(tmp_path, build(framework), SCENE="wait_for_nothing", REPEAT_ATTEMPTS=1, **{limit: 1})
    assert result.returncode != 0 and "failed (timeout)" in result.stderr
    assert own(backtrace)[:1] == at("wait_for_nothing")


def test_without_ptrace_a_timeout_says_why_and_a_crash_keeps_its_stack(tmp_path):
    forbid = compile_c(["backtrace/forbid.c"])
    command = [forbid, "ptrace", build("cmocka")]
    result, backtraces = play(tmp_path, *command, SCENE="hang", REPEAT_TIMEOUT="1s")
    assert (result.returncode, backtraces) == (0, [[]])
    assert "cannot show the stack of a test that timed out: ptrace is not allowed" in result.stderr
    assert "at give_up (" in run(command, preload=True, SCENE="give_up").stderr


def test_a_hang_under_valgrind_is_not_given_the_stack_of_valgrind(tmp_path):
    result, backtraces = play(tmp_path, "valgrind", "-q", "--tool=none", build("cmocka"), SCENE="hang", REPEAT_TIMEOUT="2s")
    assert backtraces and not any(backtraces) and "timed out: under valgrind" in result.stderr


def test_reports_show_the_stack(tmp_path):
    run([RUN, "--junit", "report.xml", "--html", "report.html", build("cmocka")], tmp_path, SCENE="write_nowhere")
    for report in "report.xml", "report.html":
        assert "write_nowhere" in (tmp_path / report).read_text()


@each_framework
@pytest.mark.parametrize("scene", ["get_killed", "fail_after_own_fault"])
def test_a_failure_is_not_given_the_stack_of_an_intended_signal(tmp_path, framework, scene):
    result, backtraces = play(tmp_path, build(framework), SCENE=scene)
    assert (result.returncode, backtraces) == (0, [[]]), result.stderr


@each_framework
@pytest.mark.parametrize(
    "scene", ["catch_own_fault", "mend_own_fault", "await_own_signal", "let_child_crash", "show_signals"]
)
def test_a_test_that_uses_these_signals_sees_no_difference(framework, scene):
    bare, ours = (run([build(framework)], preload=preload, SCENE=scene) for preload in (False, True))
    assert bare.returncode == 0, bare.stdout
    assert (ours.returncode, ours.stdout, ours.stderr) == (0, bare.stdout, bare.stderr)


@each(OTHER_KINDS)
@pytest.mark.parametrize("action, function", [("segv", "crash"), ("hang", "hang")])
def test_the_other_frameworks_get_stacks_too(tmp_path, kind, action, function):
    result = Stage(tmp_path)(kind, f"a={action}", report_dir="events", timeout="1s")
    (issue,) = result.events("issueRecorded")
    functions = [frame["function"] for frame in issue["backtrace"]]
    assert result.status == 0 and functions.index(function) < functions.index("script_call"), result


def test_a_crash_while_attempts_are_restored_in_place_has_a_stack(tmp_path):
    settings = {"REPEAT_UNTIL": "fail", "REPEAT_ATTEMPTS": 100}
    result, (backtrace,) = play(tmp_path, build("cmocka"), SCENE="write_nowhere", IN_ATTEMPT=50, **settings)
    assert own(backtrace)[:2] == at("store", "write_nowhere"), result.stderr
