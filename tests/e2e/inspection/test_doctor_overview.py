"""repeat-inspect doctor on several programs or a build folder."""

import re
import shutil

import pytest
from harness import CMOCKA, INSPECT, RUN, compile_c, run
from test_doctor import FLAKY_CMOCKA, STRIPPED, doctor, shared_check, static_check


@pytest.fixture
def folder(tmp_path):
    """A build folder with two test programs, a tool, and much that is no program of the project."""
    plain = compile_c(["launcher/plain.c"])
    for name, source in {
        "tests/test_cache": compile_c([FLAKY_CMOCKA], CMOCKA),
        "tests/deep/my tests": static_check(),
        "tool": plain,
        "libcheck.so.0": shared_check(),
        "CMakeFiles/a.out": plain,
        ".libs/hidden": plain,
    }.items():
        (tmp_path / "build" / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(source, tmp_path / "build" / name)
    (tmp_path / "build/script").write_text("#!/bin/sh\n")
    (tmp_path / "build/script").chmod(0o755)
    (tmp_path / "build/circle").symlink_to(".")
    return tmp_path


def overview(folder, *paths):
    result = run([INSPECT, "doctor", *paths], folder)
    return result, [re.split(r"  +", line) for line in result.stdout.split("\n\n")[0].splitlines()[1:]]


def test_a_folder_gives_a_row_for_each_program(folder):
    result, rows = overview(folder, "build")
    assert (result.returncode, result.stderr) == (0, "")
    assert rows == [
        ["build/tests/deep/my tests", "Check (built in)", "yes"],
        ["build/tests/test_cache", "CMocka (shared)", "yes"],
        ["build/tool", "none", "no"],
    ]
    assert "2 of 3 programs can be hooked" in result.stdout and "--unhooked repeat" in result.stdout


def test_a_test_program_that_cannot_be_hooked_gets_its_fix(folder):
    shutil.copy(static_check("-s"), folder / "build/stripped")
    result, rows = overview(folder, "build/")
    assert result.returncode == 1 and rows[0] == ["build/stripped", "Check (built in)", "no"]
    assert f"build/stripped: Check is built into build/stripped, {STRIPPED[0]}\n  fix: {STRIPPED[1]}\n" in result.stdout


def test_a_program_that_is_named_must_be_a_test_program(folder):
    assert overview(folder, "build/tests/test_cache", "build/tests/deep/my tests")[0].returncode == 0
    assert overview(folder, "build/tests/test_cache", "build/tool")[0].returncode == 1


def test_a_folder_without_test_programs_is_no_success(folder):
    assert overview(folder, "build/.libs")[0].returncode == 1
    (folder / "empty").mkdir()
    result, _ = overview(folder, "empty")
    assert result.returncode == 2 and "empty: it is a folder without programs" in result.stderr


def test_an_unreadable_program_does_not_hide_the_others(folder):
    result, rows = overview(folder, "missing", "build/script", "build/tests/test_cache")
    assert result.returncode == 2
    assert [row[2] for row in rows] == ["cannot be read", "cannot be read", "yes"]
    assert "build/script: not an ELF file: it is a script" in result.stdout


@pytest.mark.parametrize("label, flag", [("sandbox", ["--sandbox", "--until=fail"]), ("rollback", ["--rollback=files"])])
def test_what_doctor_says_of_the_machine_is_true(label, flag, tmp_path):
    program = compile_c(["listing/cmocka_macros.c"], CMOCKA)
    works = doctor(program)[label].endswith(" works on this machine")
    result = run([RUN, *flag, program], tmp_path)
    assert works == (result.returncode == 0 and "warning" not in result.stderr), result.stderr


def test_a_machine_that_forbids_them_changes_no_status():
    forbid = compile_c(["backtrace/forbid.c"])
    result = run([forbid, "unshare", forbid, "seccomp", INSPECT, "doctor", compile_c([FLAKY_CMOCKA], CMOCKA)])
    assert result.returncode == 0 and result.stdout.count("does not work on this machine: ") == 2, result.stdout
