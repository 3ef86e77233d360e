"""The event file that the library writes."""

import pytest
from harness import CMOCKA, compile_c, read_events, run
from scripted import CHECK_FORK, CMOCKA_KIND, MAIN_KINDS, each, line_of


@each(MAIN_KINDS)
def test_a_flaky_run_event_by_event(play, kind):
    events = play(kind, "a=print+fail b=print", report_dir="events").events()
    assert all(event["version"] == 1 and event["time"] > 0 for event in events)
    a, b = kind.id("a"), kind.id("b")
    assert [(event["kind"], event.get("testID"), event.get("iteration"), event.get("result")) for event in events] == [
        ("runStarted", None, None, None),
        ("testStarted", a, 1, None),
        ("issueRecorded", a, 1, "failure"),
        ("testEnded", a, 1, "failure"),
        ("testStarted", b, 1, None),
        ("testEnded", b, 1, "passed"),
        ("testStarted", a, 2, None),
        ("testEnded", a, 2, "passed"),
        ("testStarted", b, 2, None),
        ("testEnded", b, 2, "passed"),
        ("attemptSkipped", None, 3, None),
        ("verdict", None, None, None),
        ("runEnded", None, None, None),
    ]
    started, _, issue, failed, *_, verdict, ended = events
    source = "with_check.c" if kind.is_check else "with_cmocka.c"
    assert (started["program"], started["framework"]) == (str(kind.program), "check" if kind.is_check else "cmocka")
    assert started["settings"]["attempts"] == "3"
    assert (issue["message"], issue["line"]) == ("a was told to fail", line_of(source, "was told to fail"))
    assert issue["file"].endswith(source)
    assert failed["duration"] > 0 and "b prints" not in failed["output"]
    # Check's child leaves by _exit(), so its buffer is lost with or without us.
    assert ("a prints" in failed["output"]) != kind.forks
    assert (verdict["unit"], verdict["verdict"], verdict["attempts"], ended["status"]) == ("suite", "flaky", 2, 0)


@pytest.mark.parametrize(
    "do, verdict", [("", "passed"), ("a=fail*", "failed"), ("a=skip b=skip", "skipped"), ("a=skip", "passed")]
)
def test_verdicts(play, do, verdict):
    assert [event["verdict"] for event in play(CMOCKA_KIND, do, report_dir="events").events("verdict")] == [verdict]


@each([CMOCKA_KIND, CHECK_FORK])
def test_a_fixtures_failure_is_recorded_under_its_name(play, kind):
    (issue,) = play(kind, "suite_setup=fail", report_dir="events").events("issueRecorded")
    assert (issue["fixture"], issue["iteration"], "testID" in issue) == ("suite_setup", 1, False)


def test_runs_share_a_folder_that_is_created_for_them(play, tmp_path):
    for _ in range(2):
        play(CMOCKA_KIND, report_dir=tmp_path / "deep" / "events")
    assert len(list((tmp_path / "deep" / "events").glob("*.jsonl"))) == 2


def test_a_folder_that_cannot_be_made_stops_the_run_before_any_test(play):
    ran = play(CMOCKA_KIND, report_dir="/dev/null/events")
    assert (ran.status, ran.names) == (2, "")
    assert "REPEAT_REPORT_DIR" in ran.said and "/dev/null/events" in ran.said


def test_any_output_stays_valid_json_and_is_capped(tmp_path):
    program = compile_c(["noisy.c"], CMOCKA)
    assert run([program], preload=True, REPEAT_REPORT_DIR=tmp_path, REPEAT_ATTEMPTS=1).returncode == 1
    (ended,) = [event for event in read_events(tmp_path) if event["kind"] == "testEnded"]
    assert ended["testID"] == 'tests/odd "\ufffd\x01\\ name'
    assert ended["output"].startswith("start \ufffd\ufffd \x00\x1b\"é\n") and "the end" in ended["output"]
    assert len(ended["output"]) < 70_000 and ended["outputDropped"] > 8_000_000
    assert "left out" in ended["output"]
