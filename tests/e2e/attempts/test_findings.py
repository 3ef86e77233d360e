"""A bug that a sanitizer or valgrind reports is no flake, and a discarded attempt does not lose it."""

import functools
import xml.etree.ElementTree as ElementTree

import pytest
from harness import RUN, compile_c
from scripted import Kind

EVERY_FRAMEWORK = ["cmocka", "check", "check-nofork", "glib", "gtest", "cunit", "unity"]
VALGRIND = ["valgrind", "-q", "--error-exitcode=9", "--leak-check=full"]
FATAL = "-fno-sanitize-recover=all"
BUGS = {
    "address": ("overrun", "heap-buffer-overflow"),
    "thread": ("race", "data race"),
    "undefined": ("overflow", "signed integer overflow"),
}
STATIC = {"address": "-static-libasan", "thread": "-static-libtsan", "undefined": "-static-libubsan"}
WAYS = [{}, {"scope": "test"}, {"scope": "process"}, {"isolation": "exec"}, {"isolation": "none"}]

frameworks = pytest.mark.parametrize("name", EVERY_FRAMEWORK)
sanitizers = pytest.mark.parametrize("sanitizer", BUGS)


def options(text=""):
    """Naming the frames of a report is what takes the time."""
    return {f"{tool}_OPTIONS": f"symbolize=0:{text}" for tool in ["ASAN", "TSAN", "UBSAN", "LSAN"]}


@functools.cache
def buggy(name, *flags, compiler="gcc"):
    kind = Kind(name)
    flags = [*flags, "-Wl,--wrap=script_call_test", *kind.flags]
    kind.program = compile_c([*kind.sources, "findings/bugs.c"], flags, compiler=compiler)
    return kind


@pytest.fixture
def commit(play):
    """Test `a` has a bug in its first call only, so that a retry would pass."""

    def play_bug(kind, bug, do="a=refuse", tool_options="", **settings):
        return play(kind, do, BUG=bug, report_dir="events", **options(tool_options), **settings)

    return play_bug


def issues(ran):
    return [(issue["result"], issue["message"]) for issue in ran.events("issueRecorded")]


def assert_final(ran, report):
    assert ran.status != 0 and ran.count("a") == 1, ran
    assert any(result == "sanitizer" and report in message for result, message in issues(ran)), ran


@frameworks
@sanitizers
def test_a_report_is_final_in_every_framework(commit, name, sanitizer):
    bug, report = BUGS[sanitizer]
    ran = commit(buggy(name, f"-fsanitize={sanitizer}", FATAL), bug)
    assert_final(ran, report)
    assert "is no flake" in ran.said and report in ran.stderr


@sanitizers
@pytest.mark.parametrize("runtime", ["gcc", "gcc-static", "clang"])
@pytest.mark.parametrize("where", ["test", "thread", "fork", "exec"])
def test_a_report_is_final_with_any_runtime_and_from_any_process(commit, sanitizer, runtime, where):
    bug, report = BUGS[sanitizer]
    flags = [STATIC[sanitizer]] if runtime == "gcc-static" else []
    kind = buggy("cmocka", f"-fsanitize={sanitizer}", FATAL, *flags, compiler=runtime.partition("-")[0])
    assert_final(commit(kind, bug, WHERE=where), report)
    assert commit(kind, bug, "a=fail").status == 0


@pytest.mark.parametrize("name", ["cmocka", "check"])
@pytest.mark.parametrize("way", WAYS[1:], ids=str)
@pytest.mark.parametrize("sanitizer", ["address", "thread"])
def test_a_report_is_final_at_every_scope_and_isolation(commit, name, way, sanitizer):
    bug, report = BUGS[sanitizer]
    assert_final(commit(buggy(name, f"-fsanitize={sanitizer}", FATAL), bug, **way), report)


@pytest.mark.parametrize("tool_options", ["print_summary=0", "abort_on_error=1", "log_path=log", "color=always"])
@pytest.mark.parametrize("bug, report", [BUGS["address"], BUGS["undefined"]])
def test_the_tools_options_hide_no_report(commit, tool_options, bug, report):
    ran = commit(buggy("cmocka", "-fsanitize=address,undefined", FATAL), bug, tool_options=tool_options)
    assert_final(ran, report)
    assert "\x1b" not in issues(ran)[0][1]


@pytest.mark.parametrize("retry_on", ["all", "sanitizer"])
@pytest.mark.parametrize("bug, do", [("overrun", "a=refuse"), ("race", "a=refuse"), ("leak", "a=refuse,pass")])
def test_retry_on_can_ask_for_retries(commit, retry_on, bug, do):
    kind = buggy("check", "-fsanitize=thread" if bug == "race" else "-fsanitize=address", FATAL)
    ran = commit(kind, bug, do, retry_on=retry_on)
    assert (ran.status, ran.count("a")) == (0, 2), ran


@frameworks
def test_a_crash_that_a_sanitizer_only_describes_is_retried(commit, name):
    ran = commit(buggy(name, "-fsanitize=address", FATAL), "segv")
    assert (ran.status, [result for result, _ in issues(ran)]) == (0, ["crash"]), ran


@pytest.mark.parametrize("compiler", ["gcc", "clang"])
def test_a_report_that_ubsan_goes_on_from_changes_nothing(commit, compiler):
    ran = commit(buggy("cmocka", "-fsanitize=undefined", compiler=compiler), "overflow", THEN="fail")
    assert (ran.status, ran.count("a")) == (0, 2) and "runtime error" in ran.stderr, ran


@pytest.mark.parametrize("name", ["cmocka", "check"])
@pytest.mark.parametrize("sanitizer", ["address", "thread"])
def test_a_child_that_is_meant_to_fail_leaves_other_tests_their_retries(commit, name, sanitizer):
    kind = buggy(name, f"-fsanitize={sanitizer}", FATAL)
    ran = commit(kind, BUGS[sanitizer][0], "a=refuse* b=fail", WHERE="death")
    assert (ran.status, ran.count("b")) == (0, 2), ran


def test_a_race_that_tsan_is_told_to_forgive_fails_no_test_but_is_not_retried_away(commit):
    kind = buggy("cmocka", "-fsanitize=thread", FATAL)
    assert commit(kind, "race", tool_options="exitcode=0").status == 0
    ran = commit(kind, "race", "a=refuse b=fail", tool_options="exitcode=0")
    assert (ran.status, ran.count("b")) == (1, 1) and "a bug was reported in suite/a" in ran.said, ran


def test_no_failure_is_retried_when_reports_cannot_be_read(commit):
    ran = commit(buggy("cmocka", "-fsanitize=address", "-static-libasan", "-s"), "overrun")
    assert (ran.status, ran.count("a")) == (1, 1) and "needs the program's symbols" in ran.said, ran


@frameworks
@pytest.mark.parametrize("way", WAYS[:4], ids=str)
def test_a_leak_is_not_lost_with_a_discarded_attempt(commit, name, way):
    ran = commit(buggy(name, "-fsanitize=address", FATAL), "leak", "a=refuse b=fail", **way)
    if (name, way) == ("glib", {"scope": "process"}):
        # The assertion aborts, so no run would have searched.
        assert ran.status == 0, ran
    else:
        assert ran.status != 0 and ran.count("a") == 1 and "detected memory leaks" in ran.stderr, ran


@pytest.mark.parametrize("flags, compiler", [("address", "clang"), ("leak", "gcc"), ("address -static-libasan", "gcc")])
@pytest.mark.parametrize("then", ["fail", "exit"])
def test_a_leak_is_found_with_any_runtime(commit, flags, compiler, then):
    kind = buggy("cmocka", *f"-fsanitize={flags}".split(), compiler=compiler)
    assert_final(commit(kind, "leak", THEN=then), "leak")
    assert commit(kind, "leak", THEN=then, tool_options="detect_leaks=0").status == 0


def test_a_block_that_only_the_environment_holds_is_no_leak(commit):
    kind = buggy("cmocka", "-fsanitize=address", FATAL)
    ran = commit(kind, "none, but a block that only the environment holds", "a=refuse* b=fail", WHERE="thread")
    assert (ran.status, ran.count("b")) == (0, 2), ran


@pytest.mark.parametrize("script", ['exec "$0"', '"$0"; exit $?'])
def test_a_report_is_final_in_a_command_without_a_framework(commit, script):
    helper = compile_c(["findings/bugs.c"], ["-fsanitize=address", "-DHELPER_ALONE"])
    ran = commit(buggy("cmocka"), "overrun", preload=False, command=[RUN, "--scope=process", "sh", "-c", script, helper], WHERE="helper")
    assert ran.status == 1 and [result for result, _ in issues(ran)] == ["sanitizer"], ran


@frameworks
@pytest.mark.parametrize("tool", ["address", "valgrind"])
def test_what_a_failed_assertion_leaves_unfreed_is_no_reason_to_stay_red(play, name, tool):
    kind = Kind(name)
    flags = [f"-DWITH_{kind.framework}", *(["-fsanitize=address"] if tool == "address" else []), *kind.flags]
    program = compile_c(["findings/holds_block.c"], flags, compiler="g++" if name == "gtest" else "gcc")
    # Newer compilers have this option on, which moves variables off the stack.
    for option in [0, 1] if tool == "address" else [0]:
        command = [*(VALGRIND if tool == "valgrind" else []), program]
        ran = play(kind, command=command, ASAN_OPTIONS=f"detect_stack_use_after_return={option}")
        assert ran.status == 0 and "so it is flaky" in ran.said, ran


@frameworks
@pytest.mark.parametrize("way", WAYS[:2], ids=str)
def test_a_hunt_searches_each_attempt_for_leaks(commit, name, way):
    kind = buggy(name, "-fsanitize=address", FATAL)
    ran = commit(kind, "leak", "a=pass,pass,refuse", criteria="every", attempts=5, **way)
    assert ran.status != 0 and "1 of 5 attempts failed" in ran.said and "detected memory leaks" in ran.stderr, ran
    assert commit(kind, "leak", "", criteria="every", attempts=5, **way).status == 0


@frameworks
@pytest.mark.parametrize("bug, report", [("overrun", "Invalid write"), ("leak", "definitely lost")])
def test_valgrinds_report_is_not_lost(commit, name, bug, report):
    kind = buggy(name)
    ran = commit(kind, bug, "a=refuse b=fail", command=[*VALGRIND, kind.program])
    assert ran.status != 0 and ran.count("a") == 1 and report in ran.stderr, ran


@pytest.mark.parametrize(
    "bug, settings",
    [
        ("overrun", {"THEN": "abort"}),
        ("overrun", {"THEN": "exit"}),
        ("leak", {"WHERE": "fork"}),
        ("leak", {"scope": "process"}),
        ("leak", {"scope": "process", "THEN": "fail"}),
    ],
    ids=str,
)
def test_valgrinds_report_is_final_however_the_test_ends(commit, bug, settings):
    kind = buggy("cmocka")
    assert_final(commit(kind, bug, command=[*VALGRIND, kind.program], **settings), "valgrind")


def test_a_new_start_stays_under_valgrind(commit):
    kind = buggy("cmocka")
    ran = commit(kind, "overrun", "a=fail,refuse", command=[*VALGRIND, kind.program], isolation="exec")
    assert (ran.status, ran.count("a")) == (9, 2) and "Invalid write" in ran.stderr, ran


def test_reports_name_the_kind(commit):
    kind = buggy("cmocka", "-fsanitize=address", FATAL)
    ran = commit(kind, "overrun", preload=False, command=[RUN, "--junit", "j.xml", "--html", "r.html", kind.program])
    (error,) = ElementTree.parse(ran.folder / "j.xml").iter("error")
    assert (ran.status, error.get("type")) == (1, "sanitizer") and "heap-buffer-overflow" in error.get("message")
