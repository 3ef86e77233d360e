"""Unity, which is compiled into each program and has no list of its tests."""

import re
import shutil

import pytest
from harness import INSPECT, ROOT, SUITES, UNITY, compile_c, run
from scripted import Kind, each

PLAIN = Kind("unity")
STYLES = [Kind(name) for name in PLAIN.names]


def build(compiler, *flags):
    return [compile_c(PLAIN.sources, [*flags, *PLAIN.flags], compiler=compiler)]


@each(STYLES)
@pytest.mark.parametrize(
    "way",
    [
        "clang -O0",
        "clang -O2",
        "gcc -O2 -D_FORTIFY_SOURCE=2 -fno-plt -DUNITY_OUTPUT_COLOR",
        'gcc -O0 -DUNITY_EXCLUDE_DETAILS -DUNITY_DETAIL1_NAME="" -DUNITY_DETAIL2_NAME=""',
        "gcc -O2 -fcf-protection -no-pie -ffunction-sections -Wl,--gc-sections",
    ],
)
def test_each_compiler_and_configuration(play, kind, way):
    command = build(*way.split())
    assert play(kind, command=command).stdout == play.bare(kind, command=command).stdout
    for isolation in ("fork", "none"):
        flaky = play(kind, "a=fail b=fail,fail", command=command, isolation=isolation)
        assert (flaky.status, flaky.count("a"), flaky.count("b")) == (0, 2, 3), flaky
        assert "2 Tests 0 Failures 0 Ignored" in flaky.stdout
        assert "-fno-plt" not in way or "a was told to fail" in flaky.said, flaky
        broken = play(kind, "a=fail*", command=command, isolation=isolation)
        assert (broken.status, broken.count("a"), broken.count("b")) == (1, 3, 1), broken


# As UNITY_DETAIL_STACK_SIZE and UNITY_INCLUDE_EXEC_TIME add them in later versions.
@each(STYLES)
@pytest.mark.parametrize("details, times", [(1, 0), (2, 4), (7, 2)])
def test_the_counters_are_found_among_details_and_times(play, kind, details, times, tmp_path):
    copy = shutil.copytree(UNITY, tmp_path / "unity")
    header = copy / "src/unity_internals.h"
    line, frame = "UNITY_LINE_TYPE CurrentTestLineNumber;", "jmp_buf AbortFrame;"
    with_details = header.read_text().replace(line, f"long Stack[{details}]; {line}")
    header.write_text(with_details.replace(frame, f"long Times[{times}]; {frame}"))
    stale = "__attribute__((constructor)) static void leave_details(void) { Unity.Stack[0] = 9; }"
    (copy / "src/unity.c").write_text(f"{(UNITY / 'src/unity.c').read_text()}\n{stale}\n")
    flags = [str(flag).replace(str(UNITY), str(copy)) for flag in PLAIN.flags]
    sources = [SUITES / source for source in PLAIN.sources]
    assert run(["gcc", "-D_GNU_SOURCE", f"-I{ROOT / 'preload'}", *sources, *flags, "-o", copy / "tests"]).returncode == 0
    ran = play(kind, "a=fail b=fail*", command=[copy / "tests"])
    assert (ran.status, ran.count("a"), ran.count("b")) == (1, 2, 3) and "2 Tests 1 Failures" in ran.stdout, ran


@pytest.mark.parametrize("way", ["gcc -O0", "gcc -O2", "clang -O2"])
def test_a_unity_without_setjmp_runs_unchanged_and_says_why(play, way):
    command = build(*way.split(), "-DUNITY_EXCLUDE_SETJMP_H")
    for script in ("", "a=fail"):
        bare, ours = play.bare(PLAIN, script, command=command), play(PLAIN, script, command=command)
        assert (ours.status, ours.stdout, ours.count("a")) == (bare.status, bare.stdout, 1), ours
        assert "Unity was built without setjmp()" in ours.said and "REPEAT_SCOPE=process" in ours.said
    retried = play(PLAIN, "a=fail", command=command, scope="process")
    assert (retried.status, retried.count("a")) == (0, 2), retried
    told = run([INSPECT, "doctor", *command])
    assert told.returncode == 1 and "a configuration that the library does not recognise" in told.stdout


def test_library_and_doctor_both_refuse_narrow_counters(play):
    command = build("gcc", "-DUNITY_COUNTER_TYPE=UNITY_UINT16")
    ran = play(PLAIN, "a=fail", command=command)
    assert (ran.status, ran.count("a")) == (1, 1) and "without counters as wide as a long" in ran.said, ran
    assert run([INSPECT, "doctor", *command]).returncode == 1


@pytest.mark.parametrize("flags", [[], ["-s"]], ids=["with symbols", "stripped"])
def test_a_program_that_only_has_unitys_words_is_not_taken_for_it(play, flags):
    words = "adapters/unity_words.c"
    tool = play(PLAIN, command=[compile_c([words], flags)], attempts="many")
    assert (tool.status, tool.stderr) == (0, ""), tool
    cmocka = Kind("cmocka")
    command = [compile_c([*cmocka.sources, words], [*flags, *cmocka.flags])]
    flaky = play(cmocka, "a=fail", command=command)
    assert (flaky.status, flaky.count("a")) == (0, 2), flaky
    if not flags:
        assert run([INSPECT, "doctor", *command]).returncode == 0


def test_a_shared_unity(play):
    includes = [flag for flag in PLAIN.flags if isinstance(flag, str)]
    library = compile_c([], ["-shared", "-fPIC", *PLAIN.flags], name="libunity.so")
    command = [compile_c(PLAIN.sources, [*includes, library, f"-Wl,-rpath,{library.parent}"])]
    for kind in STYLES:
        ran = play(kind, "b=fail", command=command)
        assert (ran.status, ran.count("b")) == (0, 2), ran


def test_a_runner_that_unity_generated(play):
    example = UNITY / "examples/example_1"
    sources = ["src/ProductionCode.c", "test/TestProductionCode.c", "test/test_runners/TestProductionCode_Runner.c"]
    command = [compile_c([], [*(example / source for source in sources), f"-I{example}/src", *PLAIN.flags])]
    bare, ours = play.bare(PLAIN, command=command), play(PLAIN, command=command)
    assert ours.status == bare.status > 0
    assert ours.stdout.splitlines()[-2:] == bare.stdout.splitlines()[-2:]
    assert f"0 flaky, {bare.status} failed" in ours.said
    assert "attempt 3 of 3: TestProductionCode/test_" in ours.said


@pytest.mark.parametrize("options", [[], ["-v"], ["-n", "flake"], ["-r", "2"]], ids=str)
def test_the_fixture_runner_with_its_options(play, options):
    ran = play(PLAIN, command=[PLAIN.link(["adapters/unity_fixture.c"]), *options])
    assert ran.status == 0 and " 0 Failures " in ran.stdout, ran
    assert "attempt 1 of 3: group/flake failed (failure) at " in ran.said
    assert "unity_fixture.c:17: Expected 2 Was 1" in ran.said


def test_a_wider_scope_falls_back_aloud(play):
    assert play(PLAIN, verbose=1).said.count("so the scope is test") == 1
    assert "scope is test" not in play(PLAIN, verbose=1, scope="test").said
    assert "REPEAT_SHUFFLE has no effect" in play(PLAIN, shuffle=1).said


@pytest.mark.parametrize("fixture, function", [("test_setup", "setUp"), ("test_teardown", "tearDown")])
def test_a_failed_fixture_is_named(play, fixture, function):
    ran = play(PLAIN, f"{fixture}=fail", report_dir="events")
    (issue,) = ran.events("issueRecorded")
    assert (ran.status, issue["fixture"], issue["message"]) == (0, function, f"{fixture} was told to fail"), ran


@each(STYLES)
def test_a_test_inside_a_test_is_part_of_it(play, kind):
    ran = play(kind, "a=nest", report_dir="events")
    assert [event["testID"] for event in ran.events("testEnded")] == ["suite/a", "suite/b"]
    assert (ran.status, ran.stdout) == (0, play.bare(kind, "a=nest").stdout)


def test_a_stripped_program_is_refused_aloud(play):
    ran = play(PLAIN, "a=fail", command=build("gcc", "-s"))
    assert ran.status == 1 and "Unity is linked in and the file is stripped" in ran.said, ran


def test_serial_mode_skips_the_rest_of_the_file_at_process_scope(play):
    ran = play(PLAIN, "a=fail", FIXTURES="", LAYOUT="one:a,b,c two:d", scope="process", serial=1)
    assert (ran.status, ran.names) == (0, "a d a b c d"), ran


@pytest.mark.parametrize("style", Kind("unity").names)
@pytest.mark.parametrize("do", ["a=fail b=fail*", "a=skip b=fail,skip*", "a=segv b=fail,fail"])
def test_the_result_lines_agree_with_the_totals_as_ceedling_demands(play, style, do):
    """Ceedling joins both streams, and counts the lines that hold these words."""
    result = play(Kind(style), do)
    failures, ignored = map(int, re.search(r"(\d+) Failures (\d+) Ignored", result.stdout).groups())
    lines = (result.stdout + result.stderr).splitlines()
    assert [sum(word in line for line in lines) for word in (":FAIL", ":IGNORE")] == [failures, ignored], result
    assert "repeat: attempt 1 of 3: " in result.stderr


@each(STYLES)
def test_a_teardown_can_take_a_failure_back(play, kind):
    bare, ours = play.bare(kind, "a=fail*", FORGIVES=1), play(kind, "a=fail*", FORGIVES=1)
    assert (ours.status, ours.stdout, ours.count("a"), ours.said) == (0, bare.stdout, 1, ""), ours
