"""Compilers, linkers and the places where a suite or its framework may live."""

import signal

import pytest
from builds import (
    FRAMEWORKS,
    LIBRARIES,
    MODES,
    Build,
    assert_passing_is_unchanged,
    assert_served,
    build,
    compile_suite,
    given,
    linked_to,
)
from harness import RUN, compile_c, link_flags, run
from scripted import CHECK_SUPPORT, Kind

HARDENED = "-O2 -fcf-protection -fstack-protector-strong -D_FORTIFY_SOURCE=2 -fno-plt -Wl,-z,now,-z,relro"


@pytest.mark.parametrize("framework", FRAMEWORKS)
@pytest.mark.parametrize(
    "compiler, flags",
    [
        ("gcc", "-O2 -flto"),
        ("gcc", "-O0 -fno-pie -no-pie -Wl,--hash-style=sysv"),
        ("gcc", HARDENED),
        ("gcc", "-Os -ffunction-sections -fdata-sections -Wl,--gc-sections -fuse-ld=gold"),
        ("gcc", "-O0 -rdynamic"),
        ("clang", "-O0"),
        ("clang", "-O2 -flto -fuse-ld=lld -fno-pie -no-pie -Wl,--gc-sections,--icf=all"),
    ],
)
def test_compilers_and_linkers(play, framework, compiler, flags):
    assert_served(play, build(framework, *flags.split(), compiler=compiler))


@pytest.mark.parametrize("framework", FRAMEWORKS)
def test_cpp(framework, tmp_path):
    flags = ["-DWITH_CHECK"] if framework == "check" else []
    program = compile_c(["builds/objects.cpp"], [*flags, *LIBRARIES[framework]], compiler="g++")
    bare = run([program], tmp_path, CK_FORK="no")
    assert (bare.returncode, bare.stdout.count("destroyed")) == (0, 1)
    passing = run([program], tmp_path, preload=True, CK_FORK="no")
    assert (passing.returncode, passing.stdout, passing.stderr) == (0, bare.stdout, bare.stderr)
    flaky = run([program], tmp_path, preload=True, CK_FORK="no", FAILURES=2)
    assert (flaky.returncode, flaky.stdout.count("constructed"), flaky.stdout.count("destroyed")) == (0, 1, 1)
    assert run([program], tmp_path, preload=True, CK_FORK="no", FAILURES=3).returncode == -signal.SIGABRT


def suite_library(mode, *flags, name="libsuite.so"):
    return compile_suite(mode, "-shared", "-fPIC", *flags, name=name)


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
@pytest.mark.parametrize("options", [{}, {"GLOBAL": 1}, {"isolation": "exec"}], ids=str)
def test_suite_that_comes_with_dlopen(play, mode, options):
    assert_served(play, Kind(mode), command=loading(mode), **options)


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


def test_shared_check_that_binds_its_own_calls(play):
    flags = ["-shared", "-Wl,-Bsymbolic-functions,--whole-archive", "-lcheck_pic", "-Wl,--no-whole-archive"]
    library = compile_c([], [*flags, *CHECK_SUPPORT], name="libcheck.so.0")
    assert_served(play, build("check", libraries=[*linked_to(library), *CHECK_SUPPORT]))


@pytest.mark.parametrize("mode", ["check", "check-nofork"])
def test_gstreamers_check(play, mode, tmp_path):
    sources = ["scripted/script.c", "builds/with_gstcheck.c"]
    kind = Build(mode, lambda: compile_c(sources, link_flags("gstreamer-check-1.0")))
    assert_served(play, kind, GST_REGISTRY_DISABLE="yes", HOME=tmp_path)


@pytest.mark.parametrize("framework", FRAMEWORKS)
def test_program_handed_to_the_loader(play, framework):
    kind = Kind(framework)
    loader = run(["readelf", "-p", ".interp", kind.program]).stdout.split()[-1]
    assert_served(play, kind, command=[loader, kind.program])


def test_patching_leaves_no_page_writable_and_executable(play):
    result = play(build("check", sources=["builds/show_maps.c"]), verbose=1)
    assert "by patching" in result.said
    permissions = {line.split()[1] for line in result.lines("maps")}
    assert "r-xp" in permissions and not [word for word in permissions if "wx" in word]


def test_stripped_static_check_runs_unchanged_and_its_fix_works(play):
    kind = build("check", "-s")
    bare, refused = play.bare(kind, "b=fail"), play(kind, "b=fail")
    assert (refused.status, refused.stdout, refused.calls) == (1, bare.stdout, bare.calls)
    (line,) = refused.stderr.splitlines()
    assert "the file is stripped" in line and line.endswith("set REPEAT_SCOPE=process")
    assert_passing_is_unchanged(play, kind, scope="process")
    for do, status, count in [("b=fail", 0, 2), ("b=fail*", 1, 3)]:
        result = play(kind, do, scope="process")
        assert (result.status, result.count("before")) == (status, count), result


def test_stripped_program_with_a_shared_framework(play):
    assert_served(play, build("cmocka", "-s"))


def test_fully_static_program_under_the_launcher(play):
    kind = build("check", "-static")
    for do, status, count in [("", 0, 1), ("b=fail", 0, 2), ("b=fail*", 1, 3)]:
        result = play.bare(kind, do, command=[RUN, kind.program])
        assert (result.status, result.count("b")) == (status, count), result
