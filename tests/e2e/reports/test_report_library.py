"""Reports of events that the real library wrote, and rules files that it reads back."""

import re
from collections import Counter

import pytest
from harness import PATIENCE, ROOT, RUN, run
from launcher_suites import each_framework, hanging, named
from scripted import CMOCKA_KIND, ONE_OF_EACH_FRAMEWORK, each
from suites.reporting.report_kit import make_reports


@pytest.fixture
def record(play, tmp_path):
    return lambda *arguments, **settings: play(*arguments, report_dir=tmp_path / "events", **settings)


@pytest.fixture
def reports(tmp_path):
    return lambda: make_reports(tmp_path, tmp_path / "events")


@each_framework
@pytest.mark.parametrize(
    "do, settings, states",
    [
        ("a=fail", {}, {"a": "flaky", "b": "passed"}),
        ("a=abort", {}, {"a": "flaky", "b": "passed"}),
        ("a=fail b=pass,fail*", {}, {"a": "flaky, failed", "b": "flaky, failed"}),
        ("a=abort*", {"scope": "test"}, {"a": "failed"}),
        ("a=fail b=fail*", {"scope": "test"}, {"a": "flaky", "b": "failed"}),
        ("a=fail*", {"serial": 1}, {"a": "failed", "b": "skipped"}),
        ("a=fail", {"flaky": "fail"}, {"a": "flaky, failed", "b": "passed"}),
        ("a=fail", {"scope": "process"}, {"tests": "flaky", "a": "flaky", "b": "passed"}),
        ("a=pass,fail", {"criteria": "EVERY"}, {"a": "flaky, failed", "b": "passed"}),
        ("a=pass,fail", {"criteria": "EVERY", "jobs": 2}, {"a": "flaky, failed", "b": "passed"}),
        ("a=hang b=fail*", {"until": "fail", "jobs": 2}, {"a": "passed", "b": "failed"}),
        ("test_teardown=fail", {"scope": "test"}, {"a": "flaky", "b": "passed"}),
        ("suite_setup=fail", {}, {"a": "passed", "suite (fixtures)": "flaky"}),
        ("suite_setup=fail*", {}, {"suite (fixtures)": "failed"}),
    ],
)
def test_the_report_agrees_with_the_run(record, reports, kind, do, settings, states):
    result = record(kind, do, **settings)
    made = reports()
    assert {(kind.id(name) if len(name) == 1 else name, state) for name, state in states.items()} <= made.states.items()
    assert not [name for name in made.states if name.startswith("(")]
    assert (made.headline == "Failed") == (result.status != 0)


@pytest.mark.parametrize(
    "do, settings, headline, row",
    [
        ("b=skip", {}, "Passed", ("suite/b", "skipped")),
        ("a=fail,skip*", {}, "Failed", ("suite/a", "failed")),
        ("suite_setup=fail*", {"scope": "test"}, "Failed", ("suite (fixtures)", "failed")),
        ("suite_teardown=refuse", {}, "Passed", ("suite/a", "passed")),
        ("after=fail", {}, "Failed", ("(exit status)", "failed")),
        ("a=exit77", {}, "Nothing ran", ("suite/a", "skipped")),
    ],
)
def test_skips_and_what_goes_wrong_outside_tests(record, reports, do, settings, headline, row):
    record(CMOCKA_KIND, do, **settings)
    made = reports()
    assert made.headline == headline and row in made.states.items()


@each_framework
def test_a_killed_run_is_unfinished(kind, tmp_path, reports):
    with hanging([kind.program], tmp_path, preload=True, REPEAT_REPORT_DIR="events") as process:
        process.kill()
        process.communicate(timeout=PATIENCE)
    made = reports()
    assert made.headline == "Unfinished"
    assert (made.states[kind.id("a")], made.states[kind.id("b")]) == ("passed", "unfinished")
    assert f"running then: {kind.id('b')}" in made.table


@each_framework
@pytest.mark.parametrize("attempts", [2, 10], ids=["one-is-empty", "uneven"])
def test_shards_add_up(record, reports, kind, attempts):
    hunt = {"criteria": "EVERY", "attempts": attempts}
    for shard in ("1/3", "3/3"):
        record(kind, shard=shard, **hunt)
    made = reports()
    assert made.headline == "Unfinished" and "shard 2 of 3 is missing" in made.table
    record(kind, shard="2/3", **hunt)
    made = reports()
    assert (made.headline, made.row(kind.id("a"))["trials"]) == ("Passed", attempts)
    record(kind, shard="2/3", **hunt)
    made = reports()
    assert made.headline == "Failed" and "shard 2 of 3 is doubled" in made.table


def test_folded_attempts_are_counted(record, reports):
    record(CMOCKA_KIND, "a=pass,fail", criteria="EVERY", attempts=1100, isolation="none", FIXTURES="")
    made = reports()
    assert (made.row("suite/b")["trials"], made.row("suite/a")["trials"]) == (1100, 1100)
    assert made.row("suite/a")["rate"]["failures"] == 1


@each_framework
def test_a_quarantine_from_the_rules_file_to_the_report_and_back(record, reports, kind, tmp_path):
    (tmp_path / "rules.ini").write_text("[b]\nquarantine = yes\nreason = hangs on ARM\n")
    ran = record(kind, "b=fail*", config=tmp_path / "rules.ini")
    assert (ran.status, ran.count("b")) == (0, 0)
    assert ran.said.count(f"{kind.id('b')} is quarantined and does not run: hangs on ARM") == 1
    made = reports()
    assert (made.headline, made.states) == ("Passed", {kind.id("a"): "passed", kind.id("b"): "quarantined"})
    assert record(kind, "b=fail*", config=tmp_path / "rules.ini", quarantine="no").status != 0
    assert reports().states[kind.id("b")] == "failed"


def test_a_hang_is_reported_with_its_stack_and_the_tests_after_it(record, reports):
    record(CMOCKA_KIND, "a=hang*", timeout="200ms", attempts=1)
    made = reports()
    assert made.states == {"suite/a": "failed", "suite/b": "not run"}
    assert re.search(r"at \w+ \(\S*script\.c:\d+\)", made.case("a").findtext("error"))


def attempts_by_test(result):
    return Counter(event["testID"] for event in result.events("testEnded"))


@each_framework
def test_the_rules_retry_exactly_the_flaky_tests(play, record, reports, kind, tmp_path):
    flaky, lookalikes = ["x*", "y[1]", 'o,"n";#1]\\é'], ["xy", "y1", "o"]
    layout = " ".join(f"{suite}:a" for suite in flaky + lookalikes) + " many:b*3"
    other = [named(kind, tmp_path / "other")]
    do = "a=" + "fail,pass," * len(flaky) + "pass b1=fail"
    record(kind, do, LAYOUT=layout, FIXTURES="", scope="test")
    record(kind, LAYOUT="x*:a", command=other)
    assert "match = bin:tests\n" in reports().rules
    rules = {"config": tmp_path / "report.rules", "report_dir": "events", "FIXTURES": ""}

    green = play(kind, do, LAYOUT=layout, **rules)
    assert green.status == 0 and "warning" not in green.stderr
    assert "measured: failed 1 of 2 attempts" in green.said
    broken = play(kind, "a=fail* b0=fail* b1=fail* b2=fail*", LAYOUT=layout, **rules)
    copies = ["b[0]", "b[1]", "b[2]"] if kind.is_check else ["b", "b#2", "b#3"]
    retried = [kind.id("a", suite) for suite in flaky] + [kind.id(copies[1], "many")]
    spared = [kind.id("a", suite) for suite in lookalikes] + [kind.id(copy, "many") for copy in copies[::2]]
    assert attempts_by_test(broken) == {**dict.fromkeys(retried, 10), **dict.fromkeys(spared, 1)}
    assert play(kind, "a=fail*", LAYOUT="x*:a", command=other, **rules).count("a") == 1


@each(ONE_OF_EACH_FRAMEWORK)
@pytest.mark.parametrize(
    "do, settings",
    [
        ("a=fail", {}),
        ("a=fail", {"scope": "case"}),
        ("a=fail", {"scope": "process"}),
        ("a=fail b=pass,fail", {"isolation": "exec"}),
        ("a=hang", {"timeout": "500ms"}),
        ("suite_setup=abort", {}),
    ],
    ids=str,
)
def test_a_written_rule_repeats_the_rescue_that_was_seen(play, reports, tmp_path, kind, do, settings):
    def course(ran):
        return ran.status, ran.names, [(event["scope"], event["verdict"]) for event in ran.events("verdict")]

    seen = play(kind, do, report_dir="events", **settings)
    (tmp_path / "events").symlink_to(seen.folder / "events")
    reports()
    again = play(kind, do, report_dir="events", config=tmp_path / "report.rules")
    assert course(again) == course(seen) and seen.status == 0 and "warning" not in again.said


def test_the_rules_retry_a_script_that_a_driver_starts(tmp_path, reports):
    (tmp_path / "CTestTestfile.cmake").write_text('add_test(t sh -c "[ 0$REPEAT_CURRENT_ATTEMPT = 02 ]")')
    assert run([RUN, "--unhooked=repeat", "--report-dir=events", "ctest"], tmp_path).returncode == 0
    made = reports()
    assert "scope" not in made.rules and "--scope process" in made.json["next"]
    assert run([RUN, "--config=report.rules", "ctest"], tmp_path).returncode == 0


def test_the_rules_retry_a_flaky_program_with_no_framework(tmp_path, reports):
    command = ["sh", "-c", '[ "${REPEAT_CURRENT_ATTEMPT:-1}" = 2 ]']
    settings = {"REPEAT_SCOPE": "process", "REPEAT_MATCH": "bin:sh", "REPEAT_REPORT_DIR": tmp_path / "events"}
    assert run(command, preload=True, **settings).returncode == 0
    assert reports().headline == "Passed, but flaky"
    assert run(command, preload=True, REPEAT_CONFIG=tmp_path / "report.rules").returncode == 0


def test_a_version_1_event_file_is_still_read(tmp_path):
    """Six runs as release 1.0.0 wrote them, less the 1,000 attempts that come before the folded ones."""
    made = make_reports(tmp_path, ROOT / "tests/formats/events-v1.jsonl")
    assert {row["id"]: (row["state"], row["trials"]) for row in made.data["rows"]} == {
        "cache/a": ("passed", 1),
        "cache/b": ("flaky", 2),
        "cache/c": ("skipped", 0),
        "disk (fixtures)": ("flaky", 2),
        "disk/a": ("passed", 1),
        "queue/core/a[0]": ("passed", 2),
        "queue/core/a[1]": ("passed", 2),
        "queue/core/b": ("failed", 2),
        "queue/core/c": ("skipped", 0),
        "hunt/a": ("passed", 4),
        "long/a": ("passed", 500),
    }
    assert "with_cmocka.c:25: b was told to fail\n    reason: très lent\n" in made.table
    assert "suite_teardown failed, which the framework does not count" in made.table
    assert "b prints in call 1" in made.row("cache/b")["failures"][0]["output"]
    assert ("test_setup", 6) in [(fixture["name"], fixture["attempts"]) for fixture in made.data["fixtures"]]
