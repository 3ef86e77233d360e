"""repeat-run remembers its last runs, for a report and a diagnosis that are given no files and no command."""

import json
import os
import shutil
import stat
import subprocess

import pytest
from driven import ctest
from harness import CMOCKA, INSPECT, PATIENCE, RUN, compile_c, environment, run
from scripted import CMOCKA_KIND

PROGRAM = CMOCKA_KIND
SECRET = "hunter2-e8d1"


class Project:
    def __init__(self, root, name="project"):
        self.state, self.folder = root / "state", root / name
        self.folder.mkdir()

    def run(self, *command, **variables):
        return run(command, self.folder, **{"XDG_STATE_HOME": self.state, **variables})

    def launch(self, *flags, **variables):
        for count in self.folder.glob("count.*"):
            count.unlink()
        return self.run(RUN, *flags, PROGRAM.program, **variables)

    def report(self):
        result = self.run(INSPECT, "report", "--json", "-")
        assert result.returncode == 0, result.stderr
        return json.loads(result.stdout)

    @property
    def files(self):
        return sorted(path for path in self.state.rglob("*") if path.is_file())


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path)


def counts(report):
    return {test["testID"]: (test["result"], test["passes"], test["failures"]) for test in report["tests"]}


def test_a_bare_report_shows_the_runs_of_this_folder_alone(project, tmp_path):
    other = Project(tmp_path, "project/other")
    assert "has kept no runs for this folder" in project.run(INSPECT, "report").stderr
    project.launch(DO="b=fail")
    project.launch("--report-dir", "events")
    other.launch(DO="a=fail*")
    assert counts(project.report()) == {"suite/b": ("flaky", 2, 1), "suite/a": ("passed", 3, 0)}
    assert (project.report()["runs"], project.report()["red"], other.report()["red"]) == (2, False, True)


def test_it_agrees_with_a_report_folder(project):
    script = '"$0"; DO=a=segv* "$0" other; exit 3'
    project.run(RUN, "--report-dir", "events", "sh", "-c", script, PROGRAM.program, DO="b=fail")
    from_folder = json.loads(project.run(INSPECT, "report", "--json", "-", "events").stdout)
    assert counts(project.report()) == counts(from_folder) and from_folder["red"]


def test_a_test_that_was_mended_between_two_runs_is_not_flaky(project):
    (project.folder / "is_here").touch()
    for flags in (["-DBROKEN"], []):
        shutil.copy(compile_c(["launcher/needs_its_start.c"], [*flags, *CMOCKA]), project.folder / "tests")
        project.run(RUN, "./tests", "argument", WANTED="1")
    assert counts(project.report()) == {"start/as_wanted": ("failed", 1, 3)}


def test_only_the_owner_can_read_it_and_it_holds_no_secret(project):
    project.run("sh", "-c", 'umask 0; "$@"', "sh", RUN, "env", f"TOKEN={SECRET}", PROGRAM.program, SECRET, DO="b=fail*")
    paths = [project.state, *project.state.rglob("*")]
    assert {stat.S_IMODE(path.stat().st_mode) for path in paths} == {0o700, 0o600}
    assert not any(SECRET in path.read_text() for path in project.files)


def test_it_lies_in_the_home_folder_by_default(project, tmp_path):
    for home in (tmp_path, tmp_path / "missing"):
        assert project.launch(XDG_STATE_HOME="relative", HOME=home).returncode == 0
    assert len(list(tmp_path.glob(".local/state/librepeat/project-*/*.jsonl"))) == 1
    assert not (tmp_path / "missing").exists() and not (project.folder / "relative").exists()


@pytest.mark.parametrize("how", ["flag", "variable", "rule"])
def test_report_dir_none_turns_it_off(project, how):
    if how == "rule":
        (project.folder / "repeat.ini").write_text("report_dir = none\n")
    ran = project.launch(*["--report-dir", "none"] * (how == "flag"), REPEAT_REPORT_DIR="none" * (how == "variable"))
    assert ran.returncode == 0 and not project.state.exists() and not (project.folder / "none").exists()


@pytest.mark.parametrize("state", ["/dev/null/state", "/proc/state"])
def test_where_it_cannot_be_written_nothing_is_said(project, state):
    usual, ran = project.launch(), project.launch(XDG_STATE_HOME=state)
    assert (ran.returncode, ran.stderr) == (0, usual.stderr)


def test_a_folder_that_others_can_write_is_not_used(project):
    project.launch()
    project.files[0].parent.chmod(0o777)
    assert project.launch().returncode == 0 and len(project.files) == 1
    assert project.run(INSPECT, "diagnose", "suite/a").returncode == 2


def test_runs_side_by_side_are_kept_whole_and_the_oldest_go(project):
    project.launch(DO="a=fail*")
    script = 'for i in 1 2 3 4 5 6 7 8 9 10 11 12 13 14; do "$0" "$1" && "$2" report || exit; done'
    options = {"cwd": project.folder, "env": environment(XDG_STATE_HOME=project.state), "stdout": subprocess.DEVNULL}
    loops = [subprocess.Popen(["sh", "-c", script, RUN, PROGRAM.program, INSPECT], **options) for _ in range(4)]
    assert [loop.wait(PATIENCE) for loop in loops] == [0] * 4
    project.launch()
    assert len(project.files) == 50 and counts(project.report())["suite/a"] == ("passed", 50, 0)


def test_the_oldest_projects_go(project, tmp_path):
    project.launch()
    for number in range(40):
        old = project.state / "librepeat" / f"old-{number:016x}"
        old.mkdir()
        os.utime(old, (number, number))
    (project.state / "librepeat" / "not-ours").mkdir()
    Project(tmp_path, "new").launch()
    left = {path.name for path in (project.state / "librepeat").iterdir()}
    assert len(left) == 33 and {"not-ours", f"old-{39:016x}"} < left and project.report()["runs"] == 1


def test_large_runs_stay_within_the_size_and_stay_red(project):
    program = compile_c(["launcher/needs_its_start.c"], ["-DBROKEN", *CMOCKA])
    for _ in range(5):
        project.run(RUN, "--criteria", "EVERY", "--attempts", "400", "--isolation", "none", program)
    assert 4 << 20 < sum(path.stat().st_size for path in project.files) <= 8 << 20
    report = project.report()
    assert counts(report).keys() == {"start/as_wanted"} and report["red"] and "too large" in report["warnings"][0]


def diagnosis(project, test="start/as_wanted"):
    return project.run(INSPECT, "diagnose", "--json", "--attempts", "2", "--limit", "5s", test)


def test_diagnose_starts_the_program_as_the_driver_did(project):
    program = compile_c(["launcher/needs_its_start.c"], CMOCKA)
    (project.folder / "inner").mkdir()
    (project.folder / "inner" / "is_here").touch()
    command = ctest(project.folder, f"{program} argument", "ENVIRONMENT WANTED=1 WORKING_DIRECTORY inner")
    assert "flaky" in project.run(RUN, *command, FAILS_FIRST=1).stderr
    project.run(RUN, *command)
    found = diagnosis(project)
    assert json.loads(found.stdout)["symptom"] is None and f"last failed in {program}" in found.stderr, found


def test_diagnose_says_what_it_lacks(project):
    assert "has kept no runs" in diagnosis(project).stderr
    project.run(RUN, PROGRAM.program, "argument")
    assert "have no test start/as_wanted" in diagnosis(project).stderr
    refused = diagnosis(project, "suite/a")
    assert refused.returncode == 2 and "the arguments and variables of" in refused.stderr
