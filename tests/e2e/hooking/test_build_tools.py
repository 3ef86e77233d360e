"""Sanitizers, valgrind and coverage."""

import json
import platform
from pathlib import Path

import pytest
from builds import FRAMEWORKS, MODES, assert_served, build, visible
from harness import RUN, compile_c, run
from scripted import CMOCKA_KIND

COMPILERS = ["gcc", "clang"]
VALGRIND = ["valgrind", "-q", "--error-exitcode=9", "--leak-check=full"]


def faulty(mode, *flags, **options):
    return build(mode, *flags, "-Wl,--wrap=script_call_test", sources=["findings/bugs.c"], **options)


def sanitized(mode, sanitizer, compiler):
    return faulty(mode, f"-fsanitize={sanitizer}", "-fno-sanitize-recover=all", compiler=compiler)


# Naming the frames of a report is what takes the time.
QUICK = {f"{name}_OPTIONS": "symbolize=0" for name in ["ASAN", "TSAN", "UBSAN"]}


@pytest.mark.parametrize("compiler", COMPILERS)
@pytest.mark.parametrize("framework", FRAMEWORKS)
@pytest.mark.parametrize("sanitizer", ["address", "thread", "undefined"])
def test_sanitizers_need_nothing_set(play, sanitizer, framework, compiler):
    assert_served(play, sanitized(framework, sanitizer, compiler))


@pytest.mark.parametrize("compiler", COMPILERS)
@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("do", ["b=refuse*", "a=fail b=refuse*"])
def test_a_leak_found_at_exit_fails_the_run(play, do, mode, compiler):
    result = play(sanitized(mode, "address", compiler), do, BUG="leak", **QUICK)
    # A forked test exits within the attempt, which its leak makes the last. So the failure of a stands too.
    failures = 2 if mode == "check" and "a=fail" in do else 1
    assert result.status == failures and "LeakSanitizer" in result.stderr, result


def test_a_program_with_asan_options_of_its_own_starts(play):
    kind = build("cmocka", "-fsanitize=address", sources=["builds/asan_options.c"])
    result = play(kind, "b=fail")
    assert (result.status, result.count("b")) == (0, 2), result


@pytest.mark.parametrize("framework", FRAMEWORKS)
def test_valgrind(play, framework):
    kind = faulty(framework)
    command = [*VALGRIND, kind.program]
    assert visible(play(kind, command=command)) == visible(play.bare(kind, command=command))
    flaky = play(kind, "b=fail", command=command)
    assert (flaky.status, flaky.count("b")) == (0, 2) and "==" not in flaky.stderr.replace("[==========]", ""), flaky
    faulted = play(kind, "a=fail b=refuse*", command=command, BUG="overrun", attempts=2)
    assert faulted.status != 0 and "Invalid write" in faulted.stderr, faulted


def line_counts(play, kind, do="", **options):
    """How often each line of the suite ran."""
    result = play(kind, do, GCOV_PREFIX=".", GCOV_PREFIX_STRIP=99, **options)
    assert result.status == 0, result
    (counts,) = result.folder.glob("*with_*.gcda")
    notes = counts.with_suffix(".gcno")
    notes.symlink_to(kind.program.parent / notes.name)
    files = json.loads(run(["gcov", "--json-format", "--stdout", counts]).stdout)["files"]
    return {(line["function_name"], line["line_number"]): line["count"] for file in files for line in file["lines"]}


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("scope", ["suite", "test"])
def test_coverage_of_a_passing_run_is_unchanged(play, mode, scope):
    kind = build(mode, "--coverage")
    bare = line_counts(play, kind, preload=False)
    assert line_counts(play, kind, scope=scope) == bare and max(bare.values()) > 0


@pytest.mark.parametrize("mode", ["cmocka", "check-nofork"])
@pytest.mark.parametrize("settings", [{}, {"scope": "test"}, {"isolation": "exec"}], ids=str)
def test_coverage_counts_the_attempt_that_stands(play, mode, settings):
    kind = build(mode, "--coverage")
    assert line_counts(play, kind, "b=fail,exit1", **settings) == line_counts(play, kind, preload=False)


def test_a_shared_asan_of_clang_starts_too(play):
    runtime = Path(run(["clang", f"-print-file-name=libclang_rt.asan-{platform.machine()}.so"]).stdout.strip()).parent
    flags = [*CMOCKA_KIND.flags, "-fsanitize=address", "-shared-libasan", f"-Wl,-rpath,{runtime}"]
    program = compile_c([*CMOCKA_KIND.sources, "builds/asan_options.c"], flags, compiler="clang")
    assert play(CMOCKA_KIND, "b=fail", command=[program]).status == 0


def test_repeat_run_sets_no_variable_that_others_read():
    """meson, for one, gives its tests ASAN_OPTIONS only if that is unset."""
    names = [{line.partition("=")[0] for line in run([*prefix, "env", "-0"]).stdout.split("\0")} for prefix in ([], [RUN])]
    assert {name for name in names[1] - names[0] if not name.startswith(("REPEAT_", "LIBREPEAT_"))} == {"LD_PRELOAD"}
