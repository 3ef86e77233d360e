"""A full disk, a folder that cannot be written, links planted in the way, and too few descriptors."""

import errno
import os
import re
import subprocess

import pytest
from scripted import CHECK_FORK, CMOCKA_KIND
from trouble import BAD_INPUT, CANNOT_GO_ON, HUNT, PLOTS, each_kind, naming, start
from watching import WatchedRun, path_named_by, path_written_by

LOSS_WARNING = "later events are lost, and no verdict changes"


@each_kind
@pytest.mark.parametrize("plot", ["broken", "reported", "hunt"])
@pytest.mark.parametrize("writes_that_fit", [0, 1, 3])
def test_a_disk_that_fills_up_gets_one_warning_and_changes_no_verdict(start, kind, plot, writes_that_fit):
    writes = []

    def decide(call):
        if path_written_by(call).endswith(".jsonl"):
            writes.append(call)
            return errno.ENOSPC if len(writes) > writes_that_fit else None

    expected = start(kind, **PLOTS[plot]).finish()
    run = start(kind, WatchedRun, calls="write", **PLOTS[plot]).follow(decide).assert_sound()
    assert (run.status, run.calls) == (expected.status, expected.calls), run
    assert run.stderr.count(f"No space left on device; {LOSS_WARNING}") == 1, run
    assert "runEnded" not in [event["kind"] for event in run.events()]


def with_file_size_limit(start, kind, size, **settings):
    """The streams are pipes, which the limit does not touch."""
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    run = start(kind, through=["prlimit", f"--fsize={size}"], options=streams, **settings)
    with run.process.stdout as output:
        return run.assert_sound(), output.read().decode()


@each_kind
def test_a_line_that_only_half_fits_is_taken_back(start, kind):
    run, output = with_file_size_limit(start, kind, 1111, **PLOTS["reported"])
    assert (run.status, output.count(f"File too large; {LOSS_WARNING}")) == (0, 1), output
    assert run.events()[0]["kind"] == "runStarted"


def test_a_limit_on_file_size_does_not_fail_a_hunt_that_writes_no_file(start):
    run, output = with_file_size_limit(start, CMOCKA_KIND, 0, **HUNT, CMOCKA_MESSAGE_OUTPUT="tap")
    assert run.status == 0, output


@each_kind
def test_a_report_folder_that_cannot_be_made_stops_the_run_before_any_test(start, kind):
    run = start(kind, report_dir="stdout/events").assert_sound()
    assert (run.status, run.calls) == (BAD_INPUT, []), run
    assert "REPEAT_REPORT_DIR=stdout/events: cannot create an event file there: Not a directory" in run.stderr


@each_kind
def test_a_report_folder_that_cannot_be_written_stops_the_run_before_any_test(start, kind):
    run = start(kind, WatchedRun, calls="open", report_dir="events")
    run.follow(lambda call: errno.EACCES if path_named_by(call).endswith(".jsonl") else None).assert_sound()
    assert (run.status, run.calls) == (BAD_INPUT, []), run
    assert "REPEAT_REPORT_DIR=events: cannot create an event file there: Permission denied" in run.stderr


@each_kind
def test_the_jobs_folder_is_named_when_it_cannot_be_made(start, kind):
    run = start(kind, **HUNT, jobs=2, TMPDIR="/dev/null/tmp", excuse="cannot create /dev/null/tmp/librepeat-")
    run.assert_sound()
    assert (run.status, run.calls) == (CANNOT_GO_ON, []), run


def plant_once(run, is_target, plant):
    """Puts something under the very name that the run is about to create."""
    planted = []

    def decide(call):
        if not planted and is_target(path := path_named_by(call)):
            planted.append(run.folder / path)
            plant(planted[0])

    run.follow(decide)
    return planted[0]


@pytest.mark.parametrize("plant", ["symlink_to", "hardlink_to", "dangling"])
def test_the_event_file_is_new_and_follows_no_link(start, tmp_path, plant):
    precious = tmp_path / "precious"
    if plant != "dangling":
        precious.write_text("untouched")
    link = os.link if plant == "hardlink_to" else os.symlink
    run = start(CMOCKA_KIND, WatchedRun, calls="open", report_dir="events")
    plant_once(run, lambda path: path.endswith(".jsonl"), lambda path: link(precious, path)).unlink()
    assert not precious.exists() if plant == "dangling" else precious.read_text() == "untouched"
    assert (run.assert_sound().status, run.events()[-1]["kind"]) == (0, "runEnded"), run


def test_the_jobs_folder_is_new_and_follows_no_link(start, tmp_path):
    (tmp_path / "precious/kept").mkdir(parents=True)
    run = start(CMOCKA_KIND, WatchedRun, calls="mkdir", **HUNT, jobs=2, excuse="cannot create .*: File exists")
    plant_once(run, lambda path: "librepeat-" in path, lambda path: path.symlink_to(tmp_path / "precious"))
    assert (run.assert_sound().status, run.calls) == (CANNOT_GO_ON, []), run
    assert os.listdir(tmp_path / "precious") == ["kept"]


def test_the_jobs_folder_goes_although_the_supervisor_cannot_open_it(start):
    run = start(CMOCKA_KIND, WatchedRun, calls="open", **HUNT, jobs=2)
    refused = []

    def refuse_once(call):
        if refused or not call.arguments[2] & os.O_DIRECTORY or not re.search("/librepeat-[0-9a-f]+$", path_named_by(call)):
            return None
        refused.append(call)
        return errno.EMFILE

    assert run.follow(refuse_once).assert_sound().status == 0 and refused, run


def test_the_jobs_folder_is_private_and_its_removal_follows_no_link(start, tmp_path):
    (tmp_path / "precious/kept").mkdir(parents=True)
    run = start(CHECK_FORK, **HUNT, jobs=2, A="wait")
    run.await_waiting()
    (jobs,) = (run.folder / "tmp").iterdir()
    assert jobs.stat().st_mode & 0o777 == 0o700
    (jobs / "1/deep/locked").mkdir(parents=True)
    (jobs / "1/deep/locked/link").symlink_to(tmp_path / "precious")
    (jobs / "1/deep/locked").chmod(0)
    run.release()
    assert run.assert_sound().status == 0, run
    assert os.listdir(tmp_path / "precious") == ["kept"]


@each_kind
@pytest.mark.parametrize("limit", [4, 5, 6, 8, 12, 201])
def test_with_few_descriptors_nothing_is_hidden_or_left(start, kind, limit):
    for plot in PLOTS:
        excuse = None if limit >= 12 else naming(errno.EMFILE)
        run = start(kind, through=["prlimit", f"--nofile={limit}"], excuse=excuse, **PLOTS[plot]).assert_sound()
        if limit >= 12:
            assert (run.status == 0) == (plot not in ("broken", "timeout", "jobs")), run


@pytest.mark.parametrize("limit", [4, 5, 6, 7, 8, 9])
def test_with_few_descriptors_a_rejected_attempt_still_loses_its_daemon(start, limit):
    through = ["prlimit", f"--nofile={limit}"]
    run = start(CMOCKA_KIND, through=through, C="daemon+fail,abort", timeout="1h", CMOCKA_MESSAGE_OUTPUT="tap")
    assert run.assert_sound().states("c") == ["failed", "running", "running"], run


@each_kind
@pytest.mark.parametrize("settings", [{}, {"scope": "test", "report_dir": "events"}], ids=["plain", "reported"])
def test_a_test_that_uses_up_the_descriptors_is_retried(start, kind, settings):
    run = start(kind, through=["prlimit", "--nofile=256"], **settings, B="hog+fail,pass", C="hog+abort,pass")
    assert (run.assert_sound().status, run.states("b")) == (0, ["failed", "passed"]), run


@pytest.mark.parametrize("plot", PLOTS)
def test_a_program_that_has_no_descriptor_free_keeps_its_verdict(start, plot):
    run = start(CMOCKA_KIND, through=["prlimit", "--nofile=256"], BEFORE="hog", **PLOTS[plot]).assert_sound()
    assert (run.status == 0) == (plot not in ("broken", "timeout", "jobs")), run
