"""Suites that live in a shared object, linked to the program or loaded by it."""

import pytest
from builds import FRAMEWORKS, MODES, assert_served, compile_suite, given, linked_to
from harness import LIBRARY, compile_c
from scripted import Kind


def suite_library(mode, *flags, **options):
    return compile_suite(mode, "-shared", "-fPIC", *flags, **{"name": "libsuite.so", **options})


@pytest.mark.parametrize(
    "mode, flags",
    [("cmocka", []), ("check", []), ("check", ["-Wl,-Bsymbolic"]), ("check", ["-Wl,--exclude-libs,ALL"])],
)
def test_suite_in_a_linked_shared_object(play, mode, flags):
    assert_served(play, given(mode, compile_c([], linked_to(suite_library(mode, *flags)))))


def loading(*modes):
    plugins = [suite_library(mode, "-Dmain=suite_main", name=f"{index}.so") for index, mode in enumerate(modes)]
    return [compile_c(["builds/loader.c"]), *plugins]


@pytest.mark.parametrize("mode", [*MODES, "legacy"])
@pytest.mark.parametrize("options", [{}, {"GLOBAL": 1}, {"isolation": "exec", "rollback": "memory"}], ids=str)
def test_suite_that_comes_with_dlopen(play, mode, options):
    assert_served(play, Kind(mode), command=loading(mode), **options)


def test_no_new_start_repeats_what_main_did_to_files_before_the_dlopen(play):
    result = play(Kind("cmocka"), "b=fail", command=loading("cmocka"), isolation="exec")
    assert (result.status, result.count("b")) == (1, 1) and "REPEAT_ROLLBACK=memory" in result.said, result


@pytest.mark.parametrize("modes", ["cmocka cmocka", "check check", "cmocka check", "check cmocka"])
def test_each_of_two_loaded_suites_is_served(play, modes):
    command = loading(*modes.split())
    flaky = play(Kind("check"), "b=fail,pass,fail", command=command)
    assert (flaky.status, flaky.count("b")) == (0, 4), flaky
    broken = play(Kind("check"), "b=pass,fail*", command=command)
    assert (broken.status, broken.count("b")) == (1, 4), broken


@pytest.mark.parametrize("framework", FRAMEWORKS)
def test_process_scope_serves_a_suite_that_comes_with_dlopen(play, framework):
    command = loading(framework)
    for do, status in [("b=fail", 0), ("b=fail*", 1)]:
        result = play(Kind(framework), do, command=command, scope="process", attempts=2)
        assert (result.status, result.count("b")) == (status, 2), result


@pytest.mark.parametrize("framework", FRAMEWORKS)
def test_suite_that_a_constructor_runs(play, framework):
    library = suite_library(framework, "-Dmain=suite_main", sources=["builds/constructor.c"])
    program = compile_c(["builds/loader.c"], ["-Wl,--no-as-needed", *linked_to(library)])
    assert_served(play, given(framework, program))


@pytest.mark.parametrize("preloads", ["{} libcmocka.so.0", "libcmocka.so.0 {}"])
def test_threads_before_dlopen_are_refused_and_the_fixes_work(play, preloads):
    kind, options = Kind("cmocka"), {"command": loading("cmocka"), "THREAD": 1}
    refused = play(kind, "b=fail", **options)
    assert (refused.status, refused.count("b")) == (1, 1)
    assert "add the framework's library to LD_PRELOAD" in refused.said
    for fix in [{"preload": False, "LD_PRELOAD": preloads.format(LIBRARY)}, {"isolation": "none", "rollback": "memory"}]:
        result = play(kind, "b=fail", **fix, **options)
        assert (result.status, result.count("b")) == (0, 2), result


def test_a_loaded_suite_that_hides_its_framework_needs_process_scope(play):
    plugin = suite_library("check", "-Dmain=suite_main", "-Wl,--exclude-libs,ALL")
    kind, command = Kind("check"), [compile_c(["builds/loader.c"], name="loader"), plugin]
    assert play(kind, "b=fail", command=command).status == 1
    result = play(kind, "b=fail", command=command, scope="process", match="bin:loader")
    assert (result.status, result.count("b")) == (0, 2), result


@pytest.mark.parametrize("framework", FRAMEWORKS)
def test_files_are_undone_when_a_constructor_has_started_a_thread(play, framework):
    pool = compile_c(["builds/early_thread.c"], ["-shared", "-fPIC", "-pthread"], name="libpool.so")
    kind = given(framework, compile_suite(framework, "-Wl,--no-as-needed", *linked_to(pool)))
    ran = play(kind, "a=shell* b=fail", SHELL_COMMAND="mkdir made", rollback="files")
    assert (ran.status, ran.count("b")) == (0, 2), ran


@pytest.mark.parametrize("framework", FRAMEWORKS)
def test_a_constructor_sees_the_id_that_the_program_keeps(play, framework):
    library = compile_c(["builds/early_owner.c"], ["-shared", "-fPIC"], name="libowner.so")
    kind = given(framework, compile_suite(framework, "-Wl,--no-as-needed", *linked_to(library)))
    passed = play(kind)
    assert (passed.status, passed.said) == (0, "") and not (passed.folder / "lock").exists(), passed
    for isolation in ("fork", "exec"):
        flaky = play(kind, "b=fail", isolation=isolation)
        assert (flaky.status, flaky.count("b")) == (0, 2), flaky
