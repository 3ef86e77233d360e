"""repeat-inspect doctor on several programs or a build folder."""

import re
import shutil

import pytest
from harness import CMOCKA, INSPECT, LIBRARY, RUN, compile_c, run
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


def machine(*through, inspector=INSPECT, **variables):
    """For each feature, None if it works, and otherwise the reason."""
    result = run([*through, inspector, "doctor"], **variables)
    assert (result.returncode, result.stderr) == (0, ""), result
    lines = [re.fullmatch(r"([a-z ]+): .* (?:works|does not work) on this machine(?:: (.+))?", line) for line in result.stdout.splitlines()]
    return dict(line.groups() for line in lines)


def test_the_trials_ignore_the_users_settings_and_leave_nothing(tmp_path):
    found = machine(REPEAT_ISOLATION="exec", REPEAT_ONLY="other", REPEAT_REPORT_DIR=tmp_path, TMPDIR=tmp_path)
    assert list(found) == ["snapshots", "rollback", "in place", "sandbox"]
    assert found["snapshots"] is found["rollback"] is None and found == machine()
    assert list(tmp_path.iterdir()) == []


def test_restoring_in_place_is_said_to_work_where_a_hunt_does_it():
    hunt = run([RUN, "--until=fail", "--attempts=20", "--verbose", compile_c(["bench/trivial_cmocka.c"], CMOCKA)])
    reason = machine()["in place"]
    assert doctor(compile_c([FLAKY_CMOCKA], CMOCKA))["in place"].endswith(reason or " works on this machine")
    # scripts/sanitize builds repeat-inspect, and so the trial, with a sanitizer.
    assert (reason is None) == ("restored in place" in hunt.stderr) or b"__asan_init" in INSPECT.read_bytes()


@pytest.mark.parametrize(
    "limit, feature, reason",
    [("--cpu=1000", "in place", "a limit on CPU time|sanitizer"), ("--fsize=0", "rollback", "no temporary folder")],
)
def test_a_trial_notices_the_limits_that_it_runs_under(limit, feature, reason):
    assert re.search(reason, machine("sh", "-c", 'trap "" XFSZ; exec "$@"', "-", "prlimit", limit)[feature])


def test_a_trial_notices_that_retries_start_the_program_again(tmp_path):
    flags = ["-shared", "-fPIC", "-Wl,--no-as-needed", LIBRARY, f"-Wl,-rpath,{LIBRARY.parent}"]
    shutil.copy(compile_c(["builds/wiped_page.c"], flags), tmp_path / "librepeat.so")
    assert "MADV_WIPEONFORK" in machine(inspector=shutil.copy(INSPECT, tmp_path))["snapshots"]


def test_a_machine_that_forbids_namespaces_changes_no_status():
    forbid = [compile_c(["backtrace/forbid.c"]), "unshare"]
    found = machine(*forbid)
    assert "unshare" in found["sandbox"] and found["snapshots"] is None
    assert run([*forbid, INSPECT, "doctor", compile_c([FLAKY_CMOCKA], CMOCKA)]).returncode == 0


def test_nothing_is_said_to_work_without_the_library(tmp_path):
    found = machine(inspector=shutil.copy(INSPECT, tmp_path))
    assert all("cannot find librepeat.so" in reason for reason in found.values())
    shutil.copy(compile_c(["builds/wiped_page.c"], ["-shared", "-fPIC"]), tmp_path / "librepeat.so")
    assert all("was not loaded" in reason for reason in machine(inspector=tmp_path / INSPECT.name).values())
