"""How `repeat-inspect report` finds its input, refuses bad input, and writes its files."""

import json
import os
import stat

import pytest
from harness import INSPECT, run
from suites.reporting.report_kit import (
    event,
    flaky_run,
    inspect_report,
    passing_run,
    reports_of,
    started,
    write_runs,
)


@pytest.fixture
def events(tmp_path):
    return write_runs(tmp_path / "events", flaky_run())


def lines_of(events):
    return [json.dumps(each) for each in events]


def assert_refused(result, *phrases):
    assert result.returncode == 2
    assert result.stderr.startswith("repeat-inspect: ") and result.stderr.count("\n") == 1
    assert all(phrase in result.stderr for phrase in phrases), result.stderr


BAD_LINES = {
    "cut": ('{"version":1,"kind":"testEn', "not a line of JSON"),
    "nested": ("[" * 100_000, "not a line of JSON"),
    "array": ("[1]", "not an event"),
    "no version": ('{"kind":"verdict"}', "not an event"),
    "newer": ('{"version":2,"kind":"verdict"}', "version 2 need a newer repeat-inspect"),
    "no ID": (json.dumps(event("testEnded", result="failure")), 'testEnded needs a string in "testID"'),
    "no unit": (json.dumps(event("verdict", verdict="failed")), 'verdict needs a string in "unit"'),
    "long ID": (json.dumps(event("testStarted", testID="x" * 16385)), "limit of 16384 bytes"),
    "shard": (json.dumps(started(shard=5, shardCount=4)[0]), "the shard is not K of N"),
    "long line": (" " * (32 << 20), "limit of 32 MiB"),
}


@pytest.mark.parametrize("case", BAD_LINES)
def test_a_bad_line_is_named_and_nothing_is_written(tmp_path, case):
    line, cause = BAD_LINES[case]
    lines = lines_of(passing_run())
    folder = write_runs(tmp_path / "events", "\n".join([*lines[:2], line, *lines[2:]]) + "\n")
    result = inspect_report("--junit", tmp_path / "out.xml", folder)
    assert_refused(result, "run1.jsonl:3: ", cause)
    assert (result.stdout, os.listdir(tmp_path)) == ("", ["events"])


@pytest.mark.parametrize("line_end", ["\r\n\r\n", "\r"])
def test_what_is_unknown_or_harmless_is_passed_over(tmp_path, line_end):
    events = [{**each, "novel": {"big": 10**30}} for each in flaky_run()]
    events.insert(2, event("somethingNew", testID=5))
    reports = reports_of(tmp_path, "\ufeff" + line_end.join(lines_of(events)))
    assert reports.states == {"g/a": "flaky"}


def test_folders_are_searched_and_each_file_is_read_once(tmp_path, events):
    write_runs(events / "machine2", passing_run())
    (events / "loop").symlink_to(events)
    (events / "notes.txt").write_text("no events")
    result = inspect_report(events, events / "run1.jsonl", events / "machine2")
    assert "in 2 runs" in result.stdout


@pytest.mark.parametrize("depth, status", [(32, 0), (33, 2)])
def test_the_depth_of_folders_is_limited(tmp_path, events, depth, status):
    deepest = tmp_path.joinpath("top", *"d" * depth)
    deepest.parent.mkdir(parents=True)
    events.rename(deepest)
    result = inspect_report(tmp_path / "top")
    assert (result.returncode, "32" in result.stderr.rpartition("/d")[2]) == (status, status == 2)


def test_standard_input():
    assert inspect_report("-", stdin="\n".join(lines_of(flaky_run()))).stdout.startswith("Passed, but flaky.")


@pytest.mark.parametrize(
    "arguments, cause",
    [
        ([], "name an event file"),
        (["absent"], "cannot read absent: No such file"),
        (["empty"], "no event files"),
        (["events", "--junit"], "--junit needs a value"),
        (["--xml=x", "events"], "unknown option --xml"),
        (["--jun=x", "events"], "unknown option --jun"),
        (["--help=x"], "--help takes no value"),
        (["--html=x", "--junit=x", "events"], "both name x"),
        (["--html=x", "--html=y", "events"], "once"),
        (["--html", "events/run1.jsonl", "events"], "would overwrite the event file"),
        (["--html", "absent/x", "events"], "cannot write absent/x: No such file"),
        (["--html", "empty", "events"], "cannot write empty: Is a directory"),
    ],
)
def test_bad_arguments(tmp_path, events, arguments, cause):
    (tmp_path / "empty").mkdir()
    assert_refused(inspect_report(*arguments, cwd=tmp_path), cause)
    assert sorted(os.listdir(tmp_path)) == ["empty", "events"]


def test_help():
    result = inspect_report("--help")
    assert result.returncode == 0 and "--markdown FILE" in result.stdout


def test_a_planted_link_is_replaced_not_followed(tmp_path, events):
    (tmp_path / "precious").write_text("kept")
    (tmp_path / "out").symlink_to(tmp_path / "precious")
    assert inspect_report("--junit", tmp_path / "out", events).returncode == 0
    assert (tmp_path / "precious").read_text() == "kept"
    assert not (tmp_path / "out").is_symlink()


def test_a_replaced_file_keeps_its_mode(tmp_path, events):
    (tmp_path / "out").touch(0o600)
    assert inspect_report("--junit", tmp_path / "out", events).returncode == 0
    assert stat.S_IMODE((tmp_path / "out").stat().st_mode) == 0o600


def test_a_failed_write_keeps_the_old_file_and_the_other_reports(tmp_path, events):
    (tmp_path / "page").write_text("old")
    limited = ["sh", "-c", 'ulimit -f 8; exec "$@"', "sh", INSPECT]
    result = run([*limited, "report", "--html=page", "--rules=rules", events], cwd=tmp_path)
    assert_refused(result, "cannot write page: File too large")
    assert (tmp_path / "page").read_text() == "old"
    assert sorted(os.listdir(tmp_path)) == ["events", "page", "rules"]


@pytest.mark.parametrize("name", ["-", "/dev/stdout", "/dev/fd/1"])
def test_a_report_on_standard_output_has_it_to_itself(events, name):
    result = inspect_report("--junit", name, events)
    assert result.stdout.startswith("<?xml") and result.stdout.endswith("</testsuites>\n")
    assert result.stderr.startswith("Passed, but flaky.")


def test_a_fifo_is_written_into(tmp_path, events):
    os.mkfifo(tmp_path / "fifo")
    with open(os.open(tmp_path / "fifo", os.O_RDONLY | os.O_NONBLOCK)) as reader:
        assert inspect_report("--rules", tmp_path / "fifo", events).returncode == 0
        assert "[=g/a]" in reader.read()


def test_the_step_summary_is_added_to(tmp_path, events):
    summary = tmp_path / "summary"
    summary.write_text("earlier\n")
    assert inspect_report("--markdown", summary, events, GITHUB_STEP_SUMMARY=summary).returncode == 0
    assert summary.read_text().startswith("earlier\n## ")
