"""Compilers, linkers and the ways in which a framework may be linked."""

import signal

import pytest
from builds import FRAMEWORKS, LIBRARIES, assert_served, build, linked_to, made_by
from harness import compile_c, gstreamer_flags, run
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


def test_shared_check_that_binds_its_own_calls(play):
    flags = ["-shared", "-Wl,-Bsymbolic-functions,--whole-archive", "-lcheck_pic", "-Wl,--no-whole-archive"]
    library = compile_c([], [*flags, *CHECK_SUPPORT], name="libcheck.so.0")
    assert_served(play, build("check", libraries=[*linked_to(library), *CHECK_SUPPORT]))


@pytest.mark.parametrize("mode", ["check", "check-nofork"])
def test_gstreamers_check(play, mode, tmp_path):
    sources = ["scripted/script.c", "builds/with_gstcheck.c"]
    kind = made_by(mode, lambda: compile_c(sources, gstreamer_flags()))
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


def test_stripped_program_with_a_shared_framework(play):
    assert_served(play, build("cmocka", "-s"))


@pytest.mark.parametrize("framework", FRAMEWORKS)
def test_program_that_links_both_frameworks(play, framework):
    libraries = ["-Wl,--no-as-needed,-u,srunner_run_all,-u,tcase_create", *LIBRARIES["cmocka"], *LIBRARIES["check"]]
    assert_served(play, build(framework, libraries=libraries))
