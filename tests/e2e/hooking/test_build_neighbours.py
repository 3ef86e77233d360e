"""Programs that bring their own libc functions or libdw, and other preloads."""

from pathlib import Path

import pytest
from builds import FRAMEWORKS, MODES, assert_served, build
from harness import INSPECT, LIBRARY, compile_c, run
from scripted import Kind

FAKETIME = next(Path("/usr/lib").glob("*/faketime/libfaketime.so.1"))


def assert_fixture_is_named(play, kind, **options):
    result = play(kind, "suite_setup=fail", report_dir="events", **options)
    assert result.status == 0 and "suite_setup" in result.said and "with_c" in result.said, result
    assert [event["status"] for event in result.events("runEnded")] == [0]


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("source", ["own_functions.c", "own_allocator.c"])
def test_libc_functions_of_the_programs_own(play, mode, source):
    kind = build(mode, "-fno-builtin", sources=[f"builds/{source}"])
    assert_served(play, kind)
    assert_served(play, kind, isolation="exec", scope="suite")
    assert_fixture_is_named(play, kind)


@pytest.mark.parametrize("framework", FRAMEWORKS)
def test_program_that_links_libdw(play, framework):
    kind = build(framework, "-Wl,--no-as-needed", "-ldw", "-lelf")
    assert_served(play, kind)
    result = play(kind, "b=fail", skip_fixtures="file:with_*.c")
    assert (result.status, result.count("b"), result.count("suite_setup")) == (0, 2, 1), result


@pytest.mark.parametrize("framework", FRAMEWORKS)
@pytest.mark.parametrize("preloads", [(LIBRARY, FAKETIME), (FAKETIME, LIBRARY)], ids=["before", "after"])
def test_libfaketime(play, framework, preloads):
    frozen = {"preload": False, "LD_PRELOAD": "{}:{}".format(*preloads), "FAKETIME": "2001-02-03 04:05:06"}
    assert run(["date", "+%Y"], **frozen).stdout == "2001\n"
    kind = Kind(framework)
    bare, passing = play.bare(kind), play(kind, **frozen)
    assert (passing.status, passing.stdout, passing.stderr) == (0, bare.stdout, bare.stderr)
    for do, status, count in [("b=fail", 0, 2), ("b=fail*", 1, 3)]:
        result = play(kind, do, **frozen)
        assert (result.status, result.count("b")) == (status, count), result
    # Our clock goes on while the program's stands still.
    hung = play(kind, "b=hang*", timeout="200ms", attempts=1, **frozen)
    assert hung.status != 0 and "timed out" in hung.said, hung


WRAPPED = [
    ("cmocka", "_cmocka_run_group_tests"),
    ("check-shared", "srunner_run_all"),
    ("check-shared", "tcase_add_checked_fixture"),
    ("cunit", "CU_run_all_tests"),
    ("glib", "g_test_init"),
    ("glib", "g_test_run"),
    ("gtest-shared", "_ZN7testing8UnitTest3RunEv"),
]


@pytest.mark.parametrize(("name", "function"), WRAPPED)
@pytest.mark.parametrize("order", ["{wrapper}:{library}", "{library}:{wrapper}"], ids=["before", "after"])
def test_preload_that_wraps_a_function_of_the_framework(play, name, function, order):
    wrapper = compile_c(["builds/wrapper.c"], ["-shared", "-fPIC", f"-DWRAPPED={function}"], name="wrapper.so")
    both = {"preload": False, "LD_PRELOAD": order.format(wrapper=wrapper, library=LIBRARY)}
    kind = Kind(name)
    bare = play.bare(kind, LD_PRELOAD=wrapper)
    assert bare.lines("wrapped") == ["called"]
    for passing in play(kind, **both), play(kind, **both, LIBREPEAT_INSIDE_TEST=1):
        assert (passing.status, passing.names, passing.said) == (0, bare.names, ""), passing
        assert passing.lines("wrapped") == ["called"]
    flaky, broken = play(kind, "b=fail", **both), play(kind, "b=fail*", **both)
    assert (flaky.status, flaky.count("b")) == (0, 2), flaky
    assert broken.status != 0 and broken.count("b") == 3, broken


def test_program_that_wraps_its_own_runner(play):
    flags = ["-rdynamic", "-Wl,--no-as-needed", "-DWRAPPED=_cmocka_run_group_tests"]
    kind = build("cmocka", *flags, sources=["builds/wrapper.c"])
    assert_served(play, kind)
    assert play(kind).lines("wrapped") == ["called"]
    assert run([INSPECT, "doctor", kind.program]).returncode == 0
