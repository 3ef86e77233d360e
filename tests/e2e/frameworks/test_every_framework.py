"""The promises and the settings that every adapter must keep, whatever its framework prints."""

import json
import re

import pytest
from harness import INSPECT
from scenes import OTHER_KINDS
from scripted import ALL_KINDS, each

# Other files cover CMocka and Check in more detail, and the kinds that abort at a failure or print nothing.
KINDS = [
    kind
    for kind in ALL_KINDS
    if kind.framework in ("unity", "gtest") or kind.name in ("cunit", "cunit-static", "glib-nonfatal")
]
ISOLATIONS = pytest.mark.parametrize("isolation", ["fork", "exec", "none"])


def visible(run):
    return run.status, re.sub(r"\d+ ms|R02S\w+|[\d.]+ seconds", "", run.stdout), run.stderr, run.calls, run.notes("failures")


@each(KINDS)
@pytest.mark.parametrize("scope", ["suite", "test", "process"])
@pytest.mark.parametrize("isolation", ["fork", "none"])
def test_a_passing_program_is_unchanged(play, kind, scope, isolation):
    if (scope, isolation) == ("process", "none"):
        isolation = "exec"
    script = {"do": "a=print c=skip", "LAYOUT": "one:a,b*2 two:c,d"}
    bare = play.bare(kind, **script)
    assert (bare.status, bare.count("d")) == (0, 1), bare
    assert visible(play(kind, scope=scope, isolation=isolation, **script)) == visible(bare)


@each(KINDS)
@ISOLATIONS
@pytest.mark.parametrize("scope", ["suite", "test"])
def test_a_flake_recovers(play, kind, scope, isolation):
    ran = play(kind, "b=fail", scope=scope, isolation=isolation, report_dir="events")
    assert (ran.status, ran.notes("failures"), ran.count("b"), ran.count("after")) == (0, [0], 2, 1), ran
    repeats_a = (scope == "suite" and kind.repeats_suites) or isolation == "exec"
    assert ran.count("a") == (2 if repeats_a else 1), ran
    (issue,) = ran.events("issueRecorded")
    assert (issue["testID"], issue["iteration"]) == (kind.id("b"), 1)
    assert issue["message"].endswith("b was told to fail") and issue["line"] > 0
    assert ran.events("runStarted")[0]["framework"] == kind.framework
    if isolation != "none":
        assert len({call.memory for call in ran.calls if call.name == "b"}) == 1, ran


@each(KINDS)
@ISOLATIONS
@pytest.mark.parametrize("scope", ["suite", "test"])
@pytest.mark.parametrize(
    "do, settings",
    [
        ("a=fail*", {}),
        ("a=fail,skip*", {}),
        ("a=fail", {"flaky": "fail"}),
        ("a=pass,fail", {"criteria": "every"}),
        ("test_setup=fail*", {"only": "a"}),
        ("test_teardown=fail*", {"only": "a"}),
    ],
    ids=str,
)
def test_a_failure_that_stands_is_counted_once(play, kind, do, settings, scope, isolation):
    do = do if kind.can_skip else do.replace("skip", "fail")
    ran = play(kind, do, scope=scope, isolation=isolation, **settings)
    assert (ran.status, ran.notes("failures")) == (1, [1]), ran
    assert "was told to fail" in ran.stdout, ran


@each([kind for kind in KINDS if kind.has_suite_fixtures])
@pytest.mark.parametrize("scope", ["suite", "test", "process"])
@pytest.mark.parametrize("fixture", ["suite_setup", "suite_teardown"])
def test_a_suite_fixture_that_always_fails_stays_red(play, kind, scope, fixture):
    assert play(kind, f"{fixture}=fail*", scope=scope).status == play.bare(kind, f"{fixture}=fail*").status != 0


@each(KINDS)
@pytest.mark.parametrize("action", ["segv", "abort", "exit3", "hang"])
def test_a_sudden_end_costs_one_attempt(play, kind, action):
    ran = play(kind, f"a={action}", timeout="1s" if action == "hang" else "")
    assert (ran.status, ran.count("a"), ran.count("b"), ran.count("after")) == (0, 2, 1, 1), ran
    assert f"attempt 1 of 3: {kind.id('a')} " in ran.said


@each(KINDS)
@pytest.mark.parametrize("do, status", [("a=fail,exit0*", 1), ("a=abort*", -6), ("a=exit0", 0)])
def test_a_sudden_end_hides_nothing(play, kind, do, status):
    assert play(kind, do).status == status


@each(KINDS)
@pytest.mark.parametrize("do, status", [("", 0), ("a=pass,pass,fail", 1)])
@pytest.mark.parametrize("settings", [{}, {"jobs": 2}, {"isolation": "none"}], ids=str)
def test_a_hunt_counts_each_test_once(play, kind, do, status, settings):
    ran = play(kind, do, criteria="every", attempts=6, **settings)
    assert (ran.status, ran.notes("failures"), ran.count("a"), ran.count("b")) == (status, [status], 6, 6), ran


@each(KINDS)
def test_only_leaves_a_test_out_with_its_fixtures(play, kind):
    ran = play(kind, "a=fail*", only="b", FIXTURES="st")
    assert (ran.status, ran.names) == (0, "test_setup b test_teardown"), ran


@each(ALL_KINDS)
def test_a_quarantined_test_does_not_run(play, kind, tmp_path):
    rules = tmp_path / "rules.ini"
    rules.write_text("[a]\nquarantine = yes\nreason = it races\n")
    ran = play(kind, "a=fail*", config=rules)
    assert (ran.status, ran.count("a"), ran.count("b")) == (0, 0, 1), ran
    assert play(kind, "a=fail*", config=rules, quarantine="no").status != 0


@each(OTHER_KINDS)
def test_the_cleanup_command_runs_between_attempts_and_its_failure_stops_them(play, kind):
    ran = play(kind, "a=fail,fail", cleanup="echo $REPEAT_CURRENT_ATTEMPT >>cleaned")
    assert (ran.status, ran.lines("cleaned")) == (0, ["1", "2"]), ran
    stopped = play(kind, "a=fail", cleanup="false")
    assert stopped.status != 0 and stopped.count("a") == 1, stopped


@each(OTHER_KINDS)
def test_chaos_breaks_no_passing_test_and_hides_no_failure(play, kind):
    hunt = {"criteria": "every", "attempts": 4, "chaos": "all,env", "seed": 1}
    passed = play(kind, **hunt)
    assert passed.status == 0 and passed.count("b") >= 4, passed
    assert play(kind, "b=pass,pass,fail", **hunt).status != 0


@each(OTHER_KINDS)
def test_diagnose_finds_the_test_by_its_id(play, kind):
    command = [INSPECT, "diagnose", "--json", "--seed=1", "--duration=1h", kind.id("a"), "--", kind.program]
    ran = play.bare(kind, "a=fail*", command=command)
    assert (ran.status, json.loads(ran.stdout)["cause"]) == (0, "always-fails"), ran
