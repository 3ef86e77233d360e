"""repeat-inspect list: tests and fixtures of programs that are never run."""

import json
import re
import shutil

import pytest
from harness import CHECK, CMOCKA, INSPECT, compile_c, gstreamer_flags, needs, read_events, run, skip_without_legacy_runners
from test_locate import AARCH64, FOLDER, split_off_debug_file, tool

PROGRAMS = {
    "macros": ("cmocka_macros.c", CMOCKA),
    "generated": ("cmocka_generated.c", CMOCKA),
    "legacy": ("cmocka_legacy.c", CMOCKA),
    "check": ("check_forms.c", CHECK),
    "gstcheck": ("check_forms.c", ["-DGSTREAMER"]),
}


def marked(source):
    lines = list(enumerate((FOLDER / source).read_text().splitlines(), 1))
    return {
        f"{kind}s": [
            (found[1], str(FOLDER / source), number)
            for number, line in lines
            if (found := re.search(rf"/\* {kind} ([\w/:]+) \*/", line))
        ]
        for kind in ["test", "fixture"]
    }


def parts_of(program):
    source, libraries = PROGRAMS[program]
    if program == "legacy":
        skip_without_legacy_runners()
    if program == "gstcheck":
        libraries = [*libraries, *gstreamer_flags()]
    return source, libraries


def build(program, *flags, compiler="gcc"):
    source, libraries = parts_of(program)
    return compile_c([f"listing/{source}"], [*flags, *libraries], compiler=compiler)


def listed(program, warning=None, **variables):
    result = run([INSPECT, "list", "--json", program], **variables)
    assert result.returncode == 0, result.stderr
    assert warning in result.stderr if warning else result.stderr == ""
    return {
        kind: [(item["name"], item["file"], item["line"]) for item in items]
        for kind, items in json.loads(result.stdout).items()
    }


def count_real_ids(program, folder):
    tests = json.loads(run([INSPECT, "list", "--json", program]).stdout)["tests"]
    ids = {test["id"] for test in tests if "id" in test}
    run([program], folder, preload=True, REPEAT_REPORT_DIR="events")
    ran = {re.sub(r"\[\d+\]$", "", event["testID"]) for event in read_events(folder / "events") if "testID" in event}
    assert ids <= ran
    return len(ids)


def without_places(listing):
    return {kind: sorted((name, None, 0) for name, _, _ in items) for kind, items in listing.items()}


# The newest GStreamer cannot run an unchecked fixture. Its sample is that of Check.
@pytest.mark.parametrize("program", [name for name in PROGRAMS if name != "gstcheck"])
def test_the_samples_are_passing_suites(program):
    assert run([build(program, "-O0")]).returncode == 0


@pytest.mark.parametrize("program", PROGRAMS)
@pytest.mark.parametrize("compiler", ["gcc", "clang"])
@pytest.mark.parametrize("flags", ["-O0", "-O2", "-O2 -flto", "-O2 -no-pie -fno-pie -fcf-protection"])
def test_every_form_of_registration(program, compiler, flags):
    linker = ["-fuse-ld=lld"] if compiler == "clang" and "-flto" in flags else []
    assert listed(build(program, *flags.split(), *linker, compiler=compiler)) == marked(PROGRAMS[program][0])


@pytest.mark.parametrize("program", ["macros", "check"])
@pytest.mark.parametrize(
    "compiler, flags",
    [
        ("gcc", "-O3 -march=skylake-avx512 -fno-plt"),
        ("gcc", "-Os -gsplit-dwarf -Wl,-z,pack-relative-relocs,-z,ibtplt"),
        ("gcc", "-O0 -fsanitize=address,undefined"),
        ("gcc", "-O2 -fPIC -shared"),
        ("clang++", "-O2 -xc++"),
        ("g++", "-O0"),
    ],
)
def test_other_ways_of_building(program, compiler, flags):
    assert listed(build(program, *flags.split(), compiler=compiler)) == marked(PROGRAMS[program][0])


@pytest.mark.parametrize("program", ["macros", "check"])
@pytest.mark.parametrize("compiler, linker", [("gcc", "gold"), ("clang", "lld")])
def test_functions_folded_by_the_linker(program, compiler, linker):
    """Tests are registered with their names. Fixtures have only their address, which no longer tells them apart."""
    built = build(program, "-O2", "-ffunction-sections", f"-fuse-ld={linker}", "-Wl,--icf=all", compiler=compiler)
    # gold drops the symbols of what it folds, and with them the grounds for a warning.
    found = listed(built, warning="link without --icf" if linker == "lld" else None)
    expected = marked(PROGRAMS[program][0])
    assert found["tests"] == expected["tests"]
    addresses = {row.split()[2]: row.split()[0] for row in tool("nm", "--defined-only", built).splitlines()}
    kept = {addresses[name] for name, _, _ in expected["fixtures"] if name in addresses}
    assert kept and sorted(addresses[name] for name, _, _ in found["fixtures"]) == sorted(kept)


@pytest.mark.parametrize("program", ["macros", "generated", "legacy", "check"])
@pytest.mark.parametrize("level", ["-O0", "-O2"])
def test_aarch64(program, level):
    """As a shared object, which links without an AArch64 build of the framework."""
    source, _ = parts_of(program)
    built = compile_c([f"listing/{source}"], [level, "-fPIC", "-shared", "-idirafter/usr/include"], compiler=needs(AARCH64))
    assert listed(built) == marked(source)


@pytest.mark.parametrize("program", ["macros", "legacy", "check"])
@pytest.mark.parametrize("compiler, level", [("gcc", "-O0"), ("gcc", "-O2"), ("clang", "-O2")])
def test_each_whole_id_is_one_that_runs(program, compiler, level, tmp_path):
    assert count_real_ids(build(program, level, compiler=compiler), tmp_path) >= 3


def test_fully_static_program():
    assert listed(build("check", "-O2", "-static")) == marked("check_forms.c")


@pytest.mark.parametrize("program", ["macros", "legacy", "check", "gstcheck"])
@pytest.mark.parametrize("level", ["-O0", "-O2"])
def test_without_debug_info(program, level):
    found = listed(build(program, level, "-g0"), warning="build with -g")
    assert found == without_places(marked(PROGRAMS[program][0]))


def test_debug_info_without_types():
    assert listed(build("macros", "-O2", "-g1")) == marked("cmocka_macros.c")


def test_separate_debug_file(tmp_path):
    program = split_off_debug_file(build("check", "-O2"), tmp_path, "tests.debug")
    assert listed(program) == marked("check_forms.c")


def test_stripped_program_is_refused():
    result = run([INSPECT, "list", build("macros", "-s")])
    assert (result.returncode, result.stdout) == (2, "")
    assert "it is stripped" in result.stderr


def library_and_user(*flags):
    library = compile_c(["listing/cmocka_library.c"], ["-O2", "-fPIC", "-shared", *CMOCKA], name="libsuite.so")
    return library, compile_c(["listing/cmocka_library_user.c"], [f"-L{library.parent}", "-lsuite", *flags])


@pytest.mark.parametrize("flags", [["-O2"], ["-no-pie", "-fno-pie"]])
def test_tests_in_a_shared_object(flags):
    library, program = library_and_user(*flags, *CMOCKA)
    assert listed(program, LD_LIBRARY_PATH=library.parent) == marked("cmocka_library.c")


def test_missing_shared_object_gets_a_warning():
    _, program = library_and_user("-DONLY_MAIN")
    assert listed(program, warning="libsuite.so: not found") == {"tests": [], "fixtures": []}


def test_program_without_a_framework():
    assert listed(INSPECT, warning="no test framework that librepeat knows") == {"tests": [], "fixtures": []}


def test_plain_output_and_extra_keys():
    program = build("check", "-O0")
    expected = marked("check_forms.c")
    *rows, total = run([INSPECT, "list", program]).stdout.splitlines()
    assert rows[0].split()[1].count("/") == 2
    assert [[kind, name.split("/")[-1], place] for kind, name, place in map(str.split, rows)] == [
        [kind[:-1], name, f"{file}:{line}"] for kind in expected for name, file, line in expected[kind]
    ]
    assert total == "9 tests, 6 fixtures"
    first = json.loads(run([INSPECT, "list", program, "--json"]).stdout)["tests"][0]
    assert (first["name"], first["function"], first["framework"]) == ("plain", "plain_fn", "check")


def test_paths_that_are_not_utf8_stay_valid_json():
    program = build("macros", f'-fdebug-prefix-map={FOLDER}=/caf\udce9 "x"')
    assert listed(program)["tests"][0][1] == '/caf\ufffd "x"/cmocka_macros.c'


def test_the_program_need_not_be_executable(tmp_path):
    shutil.copyfile(build("macros", "-O0"), tmp_path / "-tests")
    result = run([INSPECT, "list", "--", "-tests"], cwd=tmp_path)
    assert result.stdout.endswith("12 tests, 9 fixtures\n")
