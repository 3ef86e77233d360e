"""The tests of a run that use no known framework, under the real drivers."""

import re
import shlex
import shutil
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

import builds
import pytest
from harness import RUN, SUITES, compile_c, read_events, run
from scripted import CMOCKA_KIND

UNHOOKED = ["script", "plain", "static"]
AUTOMAKE = "sed -i s/HARNESS/{}/ configure.ac; autoreconf -i; ./configure"
# How to prepare, how to run the tests, and how often the driver then starts its helper. To list its tests, ctest
# discovers them once more.
DRIVERS = {
    "ctest": ("cmake -B build", "ctest --test-dir build -j2", 3),
    "meson": ("meson setup build", "meson test -C build", 1),
    "automake": (AUTOMAKE.format("parallel-tests"), "make check", 2),
    "automake-serial": (AUTOMAKE.format("serial-tests"), "make check", 1),
    "prove": ("true", "prove --exec '' ./script ./plain ./static ./wrapper", 0),
}


@dataclass
class Project:
    folder: Path
    command: list
    helpers: int


def copy_project(folder):
    shutil.copytree(SUITES / "unhooked", folder, dirs_exist_ok=True)
    shutil.copy(compile_c(["unhooked/plain.c"], name="plain"), folder)
    shutil.copy(compile_c(["unhooked/plain.c"], ["-static"], name="static"), folder)
    shutil.copy(CMOCKA_KIND.program, folder / "hooked")


@pytest.fixture(scope="module", params=DRIVERS)
def project(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("project")
    copy_project(folder)
    preparation, command, helpers = DRIVERS[request.param]
    prepared = run(["sh", "-ec", preparation], folder)
    assert prepared.returncode == 0, prepared.stdout + prepared.stderr
    return Project(folder, shlex.split(command), helpers)


def counts(folder, *names):
    return [(folder / name).stat().st_size if (folder / name).exists() else 0 for name in names]


def static_rules(folder):
    """What a static program does to files cannot be recorded, so by default its failure stands."""
    (folder / "static.ini").write_text("[bin:static]\nrollback = memory\n")
    return folder / "static.ini"


def launch(project, folder, flags, **variables):
    command = [RUN, *flags.split(), "--report-dir", folder / "events", *project.command]
    return run(command, project.folder, COUNTS=folder, REPEAT_CONFIG=static_rules(folder), **variables)


def verdicts(folder):
    events = read_events(folder / "events")
    return {event["unit"]: (event["verdict"], event["attempts"]) for event in events if event["kind"] == "verdict"}


def not_covered(folder):
    return sorted(event["program"] for event in read_events(folder / "events") if event["kind"] == "programNotCovered")


def test_flaky_tests_recover_and_each_has_a_row(project, tmp_path):
    result = launch(project, tmp_path, f"--unhooked repeat --junit {tmp_path}/junit.xml", FAILURES=2, DO="b=fail")
    assert result.returncode == 0, result.stdout + result.stderr
    assert counts(tmp_path, *UNHOOKED, "wrapper", "count.b") == [3, 3, 3, 1, 2]
    assert verdicts(tmp_path) == {**dict.fromkeys(UNHOOKED, ("flaky", 3)), "suite": ("flaky", 2)}
    rows = [case.get("name") for case in ElementTree.parse(tmp_path / "junit.xml").iter("testcase")]
    assert (sorted(rows), not_covered(tmp_path)) == (sorted([*UNHOOKED, "a", "b"]), [])


def test_broken_tests_stay_red_and_a_wrapper_adds_no_attempts(project, tmp_path):
    result = launch(project, tmp_path, "--unhooked repeat", FAILURES=99, DO="b=fail*")
    assert result.returncode != 0 and counts(tmp_path, *UNHOOKED, "wrapper", "count.b") == [3, 3, 3, 1, 3]
    assert verdicts(tmp_path) == dict.fromkeys([*UNHOOKED, "suite"], ("failed", 3))


def test_a_hunt_repeats_tests_and_never_a_helper(project, tmp_path):
    result = launch(project, tmp_path, "--unhooked repeat --criteria every --attempts 4", FAILURES=0)
    assert result.returncode == 0, result.stdout + result.stderr
    assert counts(tmp_path, *UNHOOKED, "wrapper", "count.b", "helper") == [4, 4, 4, 1, 4, project.helpers]


def test_by_default_they_run_once_and_the_summary_names_them(project, tmp_path):
    result = launch(project, tmp_path, "", FAILURES=0)
    assert (result.returncode, counts(tmp_path, *UNHOOKED)) == (0, [1, 1, 1])
    assert not_covered(tmp_path) == sorted(UNHOOKED)
    summary = result.stderr[result.stderr.rindex("repeat: Passed") :]
    assert all(word in summary for word in [*UNHOOKED, "--unhooked repeat"])
    assert "wrapper" not in summary and "helper" not in summary


def test_it_needs_no_launcher_and_a_wrapper_of_the_driver_is_no_driver(project, tmp_path):
    """Like a test of meson, it leads a session here."""
    command = ["nice", *project.command]
    settings = {"REPEAT_UNHOOKED": "repeat", "REPEAT_CONFIG": static_rules(tmp_path)}
    result = run(command, project.folder, preload=True, COUNTS=tmp_path, FAILURES=1, **settings)
    assert (result.returncode, counts(tmp_path, *UNHOOKED, "wrapper")) == (0, [2, 2, 2, 1])


@pytest.fixture
def ctest(tmp_path):
    """Runs ctest on tests that are given as lines of its own file."""
    copy_project(tmp_path / "project")

    def run_ctest(lines, flags="--unhooked repeat", **variables):
        (tmp_path / "project/CTestTestfile.cmake").write_text(lines)
        return launch(Project(tmp_path / "project", ["ctest", "-j3", "-V"], 0), tmp_path, flags, **variables)

    return run_ctest


def add_tests(*commands):
    return "".join(f"add_test(test{number} {command})\n" for number, command in enumerate(commands))


def test_a_hang_is_ended_and_retried(ctest, tmp_path):
    tests = add_tests(*(f"./{name}" for name in UNHOOKED))
    result = ctest(tests, "--unhooked repeat --timeout 1s", FAILURES=1, HANGS=1)
    assert (result.returncode, verdicts(tmp_path)) == (0, dict.fromkeys(UNHOOKED, ("flaky", 2)))
    assert result.stderr.count("timed out after 1s") == 3


def test_the_timeout_of_a_wrapped_program_is_for_each_of_its_tests(ctest, tmp_path):
    result = ctest(add_tests("./wrapper"), "--unhooked repeat --timeout 1s", DO="b=hang,hang")
    assert (result.returncode, verdicts(tmp_path)) == (0, {"suite": ("flaky", 3)})


@pytest.mark.parametrize("wrapper", ["env A=1", "cmake -E env A=1", "timeout 100", "valgrind -q --tool=none"])
def test_known_wrappers_add_no_attempts(ctest, wrapper, tmp_path):
    result = ctest(add_tests(f"{wrapper} ./hooked"), DO="b=fail*")
    assert (result.returncode, counts(tmp_path / "project", "count.b")) == (8, [3])
    assert verdicts(tmp_path) == {"suite": ("failed", 3)}


def test_tests_are_named_by_their_script_and_its_arguments(ctest, tmp_path):
    folder = tmp_path / "project"
    (folder / "bare").write_text("exit 0\n")
    (folder / "bare").chmod(0o755)
    tests = ["sh ./script", f"env A=1 {folder}/plain --in={folder}/data one", "./plain two", 'sh -c "exit 0"', "./bare"]
    assert ctest(add_tests(*tests), FAILURES=0).returncode == 0
    names = sorted(re.sub("@[0-9a-f]{6}$", "@", name) for name in verdicts(tmp_path))
    assert names == ["bare", "plain@", "plain@", "script", "sh@"]
    for command_line in ("plain --in=data one", "plain two", "sh -c exit 0"):
        shutil.rmtree(tmp_path / "events")
        ctest(add_tests(*tests), FAILURES=0, REPEAT_ONLY=f"={command_line}")
        assert [name.partition("@")[0] for name in verdicts(tmp_path)] == command_line.split()[:1]


def test_settings_for_hooked_programs_do_not_stop_a_whole_test(ctest, tmp_path):
    flags = "--unhooked repeat --until fail --attempts 2 --jobs 2 --shuffle --scope test --isolation exec"
    result = ctest(add_tests("./script", "./static"), flags, FAILURES=0)
    assert (result.returncode, counts(tmp_path, "script", "static")) == (0, [2, 2]), result.stdout


def test_rules_and_only_pick_among_them(ctest, tmp_path):
    (tmp_path / "rules.ini").write_text("unhooked = repeat\n[bin:plain]\nunhooked = ignore\n")
    flags = f"--config {tmp_path}/rules.ini --only plain,static --criteria every"
    result = ctest(add_tests("./script", "./plain", "./static"), flags, FAILURES=0)
    assert (result.returncode, counts(tmp_path, *UNHOOKED), not_covered(tmp_path)) == (0, [1, 1, 3], ["plain"])


@pytest.mark.parametrize("wrapper", ["", "env "])
def test_a_program_that_cannot_be_hooked_is_in_the_summary_or_repeated(ctest, wrapper, tmp_path):
    tests = add_tests(f"{wrapper}{builds.build('check', '-s').program}")
    ignored = ctest(tests, "")
    assert ignored.returncode == 0 and re.search("^repeat: .*tests.*the file is stripped", ignored.stderr, re.M)
    (tmp_path / "project/count.b").unlink()
    repeated = ctest(tests, DO="b=fail")
    assert (repeated.returncode, verdicts(tmp_path)) == (0, {"tests": ("flaky", 2)})
    assert "stripped" not in repeated.stdout + repeated.stderr


@pytest.mark.parametrize("driver", ["prove", "automake"])
@pytest.mark.parametrize(
    "first, later, verdict",
    [
        ("not ok 1", "ok 1", ("flaky", 2)),
        ("Bail out!", "not ok", ("failed", 3)),
        ("not ok 1 # TODO later", "", ("passed", 1)),
    ],
)
def test_a_tap_failure_counts_although_the_status_is_0(driver, first, later, verdict, tmp_path):
    (tmp_path / "a.t").write_text(f"echo 1..1; [ $REPEAT_CURRENT_ATTEMPT != 1 ] && echo '{later}' || echo '{first}'\n")
    (tap_driver,) = Path("/usr/share").glob("automake-*/tap-driver.sh")
    command = ["sh", tap_driver, *"--test-name a --log-file log --trs-file trs -- sh a.t".split()]
    project = Project(tmp_path, ["prove", "--exec", "sh", "a.t"] if driver == "prove" else command, 0)
    result = launch(project, tmp_path, "--unhooked repeat")
    assert verdicts(tmp_path) == {"a.t": verdict}
    assert bool(re.search("Result: FAIL|^FAIL|^ERROR", result.stdout, re.M)) == (verdict[0] == "failed")


def test_a_quarantined_script_does_not_run(ctest, tmp_path):
    (tmp_path / "rules.ini").write_text("unhooked = repeat\n[bin:script]\nquarantine = yes\nreason = hangs on Mondays\n")
    result = ctest(add_tests("./script", "./plain"), f"--config {tmp_path}/rules.ini", FAILURES=1)
    assert (result.returncode, counts(tmp_path, "script", "plain")) == (0, [0, 2])
    assert "hangs on Mondays" in result.stderr


@pytest.mark.parametrize(
    "command, unit", [("env A=1 ./hooked", "suite"), ("./wrapper", "suite"), ("env A=1 ./plain", "plain")]
)
def test_file_rollback_serves_wrapped_programs_too(ctest, command, unit, tmp_path):
    result = ctest(add_tests(command), "--unhooked repeat --rollback files", DO="b=fail", FAILURES=1)
    assert (result.returncode, verdicts(tmp_path)) == (0, {unit: ("flaky", 2)})


def test_a_test_that_automake_expects_to_fail_runs_once(tmp_path):
    copy_project(tmp_path / "project")
    (driver,) = Path("/usr/share").glob("automake-*/test-driver")
    options = "--test-name script --log-file log --trs-file trs --expect-failure yes -- ./script".split()
    result = launch(Project(tmp_path / "project", [driver, *options], 0), tmp_path, "--unhooked repeat", FAILURES=1)
    assert (result.stdout, counts(tmp_path, "script"), not_covered(tmp_path)) == ("XFAIL: script\n", [1], ["script"])
