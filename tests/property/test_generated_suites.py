"""Generated suites against the model and bare runs. explore.py is a process of its own because it adopts orphans."""

import re
import sys
from collections import Counter
from dataclasses import replace
from pathlib import Path

import agreement
import pytest
from explore import FAMILIES, FAMILY_OF, faults_of
from harness import BUILD, run
from observation import LIMITS, run_once
from scenario import Case, Function, Scenario, Suite
from scripted import Kind

BATCH = 100


def explore(first, count, *options):
    """Gives the tally."""
    command = [sys.executable, "-B", Path(__file__).with_name("explore.py"), first, first + count, "--most=1", *options]
    done = run(command, LIBREPEAT_BUILD=BUILD)
    assert done.returncode == 0, done.stdout + done.stderr
    return {name: int(number) for number, name in re.findall(r"^ *(\d+) (.*)$", done.stdout, re.M)}


@pytest.mark.parametrize("first", range(0, 10 * BATCH, BATCH))
def test_runs_follow_the_model(first):
    assert explore(first, BATCH)["compared with the model"] >= 0.85 * BATCH


@pytest.mark.parametrize("first", [0, BATCH])
def test_the_model_knows_the_bare_frameworks(first):
    assert explore(first, BATCH, "--bare")["compared with the model"] >= 0.85 * BATCH


@pytest.mark.parametrize("family", ["retry", "ctest", "prove", "automake", "meson"])
def test_retries_agree_with_bare_runs(family):
    tally = explore(FAMILY_OF.index(family), min(BATCH, FAMILIES[family]))
    for promise in ["green stays green", "red in every bare run is red", "a flake recovers"]:
        assert tally[f"held to: {promise}"] > 0


def test_hunts_agree_with_a_shell_loop():
    assert explore(FAMILY_OF.index("hunt"), FAMILIES["hunt"])["held to: a hunt finds what the loop finds"] >= 10


# Each comparison must object to a run that is wrong on purpose.

ONE_TEST = Scenario(Kind("cmocka"), (Suite("A", (Case("x", (), (), (Function(0),)),)),), name="s1", by_attempt=True)
WRONG = {
    "false green: a sanitizer": dict(script={"t0": ("overflow", "pass")}, sanitizer="ubsan", settings={"retry_on": "all"}),
    "false green: every bare run": dict(script={"t0": ("needs",)}, marker="file", settings={"rollback": "memory"}),
    "no recovery": dict(script={"t0": ("fail", "pass")}, settings={"attempts": 1}, driver="ctest"),
    "hunt: status 0": dict(
        oracle="loop",
        by_attempt=False,
        script={"t0": ("pass", "pass", "fail")},
        settings={"until": "fail", "attempts": 2},
    ),
}


@pytest.mark.parametrize("fault", WRONG)
def test_a_wrong_verdict_is_noticed(fault):
    scenario = replace(ONE_TEST, **{"oracle": "bare runs", **WRONG[fault]})
    assert faults_of([scenario], False, Counter())["s1"][0].startswith(fault)


@pytest.mark.parametrize("action", ["pass", "fail"])
def test_every_report_is_held_to_the_status(action):
    scenario = replace(ONE_TEST, script={"t0": (action,)}, has_launcher=True)
    seen = run_once(scenario, True, LIMITS[-1])
    assert not list(agreement.of_single_runs([(scenario, seen)]))
    faults = agreement.of_single_runs([(scenario, replace(seen, status=int(not seen.status)))])
    reports = {fault.partition("not in ")[2] for _, fault in faults} - {"its own summary"}
    assert reports == {"table", "junit", "html", "markdown", "json", *agreement.of_launcher(seen.files)}
