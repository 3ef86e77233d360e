"""Each form of debug information, as the library's own messages and patterns see it."""

import shutil

import pytest
from builds import build, compile_suite, given, linked_to
from harness import SUITES, compile_c, run

SOURCE = SUITES / "scripted/with_cmocka.c"
LINE = SOURCE.read_text().splitlines().index("static int suite_setup(void **state)") + 1
IN_FULL = {"name": "suite_setup", "file": str(SOURCE), "line": LINE}


def skipped_setup(play, kind, **options):
    result = play(kind, report_dir="events", **options)
    (skipped,) = result.events("attemptSkipped")
    return skipped["fixtures"][0]


def assert_known_in_full(play, kind):
    assert skipped_setup(play, kind) == IN_FULL
    result = play(kind, "b=fail", skip_fixtures="file:with_cmocka.c")
    assert (result.status, result.count("b"), result.count("suite_setup")) == (0, 2, 1), result


def objcopy(*arguments):
    assert run(["objcopy", *arguments]).returncode == 0


@pytest.mark.parametrize(
    "compiler, flags",
    [("gcc", "-gdwarf-4"), ("gcc", "-gdwarf-5 -gz -no-pie"), ("gcc", "-gsplit-dwarf"), ("clang", "-gdwarf-5 -O2")],
)
def test_forms_of_dwarf(play, compiler, flags):
    assert_known_in_full(play, build("cmocka", *flags.split(), compiler=compiler))


def test_fixtures_in_a_shared_object(play):
    library = compile_suite("cmocka", "-shared", "-fPIC", name="libsuite.so")
    assert_known_in_full(play, given("cmocka", compile_c([], linked_to(library))))


def test_debug_link(play, tmp_path):
    program = shutil.copy(compile_suite("cmocka"), tmp_path / "tests")
    objcopy("--only-keep-debug", program, tmp_path / "tests.debug")
    objcopy("--strip-all", f"--add-gnu-debuglink={tmp_path}/tests.debug", program)
    assert_known_in_full(play, given("cmocka", program))


def test_build_id(play, tmp_path):
    program = compile_suite("cmocka", "-Wl,--build-id=0xabcdef01")
    (tmp_path / "debug/.build-id/ab").mkdir(parents=True)
    objcopy("--only-keep-debug", program, tmp_path / "debug/.build-id/ab/cdef01.debug")
    objcopy("--strip-all", program, tmp_path / "tests")
    assert skipped_setup(play, given("cmocka", tmp_path / "tests"), LIBREPEAT_DEBUG_PATH=tmp_path / "debug") == IN_FULL


def test_symbols_alone_give_a_name(play):
    kind = build("cmocka", "-g0")
    assert skipped_setup(play, kind)["name"] == "suite_setup"
    assert play(kind, "b=fail", skip_fixtures="suite_setup").count("suite_setup") == 1


def test_without_symbols_a_fixture_goes_by_module_and_offset(play, tmp_path):
    program = compile_suite("cmocka")
    objcopy("--strip-all", program, tmp_path / "tests")
    (address,) = [line.split()[0] for line in run(["nm", program]).stdout.splitlines() if line.endswith(" suite_setup")]
    assert skipped_setup(play, given("cmocka", tmp_path / "tests"))["name"] == f"tests+{int(address, 16):#x}"
