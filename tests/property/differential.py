"""Compares runs with what the same program does without the library. No model takes part."""

import re

import agreement
from drivers import DRIVERS, Result, is_covered, needs_row
from invariants import nothing_is_left
from observation import GREEN, LIMITS, new_folder, run_once
from programs import SANITIZERS
from reports import without_timings
from scenario import HARMLESS

FAILURES = ("fail", "flake", "segv", "abort", "exit3")
# A leak is reported only if the program gets to its end.
REPORTED_AT_ONCE = ("use_after_free", "race", "overflow")
# A signal that a sanitizer only describes is a crash like any other.
REPORT = re.compile(r"ERROR: \w+Sanitizer: (?!SEGV)|WARNING: ThreadSanitizer|runtime error:|== Invalid read|are definitely lost")
EXIT_CHECKS = ["unmet_main", "unmet_atexit", "unmet_destructor"]
MARKER_ACTIONS = ("needs", "litters", "locks", "probes")
# The most actions that a step of a hunt has, so a loop of this many runs meets each.
LONGEST_CYCLE = 4
# From here on a hunt has whole runs.
LONG_HUNT = 50
GAVE_UP = (2, 70)
NO_NAMES = re.compile(r"repeat: warning: repeat-inspect is not beside the library.*\n")


class Alone:
    """In place of a driver, for programs that are started directly."""

    def __init__(self):
        self.faults = []
        self.runs = []

    def run(self, scenarios, draw=None):
        results = {}
        for scenario in scenarios:
            seen = run_once(scenario, not draw, LIMITS[-1], **({"REPEAT_CURRENT_ATTEMPT": draw} if draw else {}))
            verdict = {0: "passed", 77: "skipped"}.get(seen.status, "failed")
            results[scenario.name] = Result(verdict, seen.calls, seen.stdout + NO_NAMES.sub("", seen.stderr))
            if not draw:
                self.runs.append((scenario, seen))
                self.faults += [(scenario.name, fault) for fault in nothing_is_left(scenario, seen)]
        return results


def actions(result, step=None):
    return {call.action for call in result.calls if step in (None, call.step)}


def is_red(result):
    return result.verdict == "failed"


def proves_bug(scenario, result):
    if not scenario.sanitizer or not SANITIZERS[scenario.sanitizer].is_fatal:
        return False
    return bool(actions(result) & set(REPORTED_AT_ONCE) or REPORT.search(result.output or ""))


def has_met_bug(result):
    """A retry may end the program before it gets there."""
    return actions(result) & set(REPORTED_AT_ONCE) or ("leak" in actions(result) and actions(result, "after"))


def is_constant(scenario):
    return all(len(set(steps)) == 1 for steps in scenario.script.values())


def steps_that_never_pass(bare):
    """Those that fail in the first of these runs, and in each later one do not pass or fail as the driver expects."""

    def stands(step, result):
        done = actions(result, step)
        return done and not done & set(HARMLESS) and done <= {*FAILURES, "skip", "todo", "exit0", "exit77"}

    def is_expected(step, result):
        # If a check at exit made the first run red, its failures alone may have been a skip to the driver too.
        tolerating = ("passed", "skipped") if actions(bare[0]) & set(EXIT_CHECKS) else ("passed",)
        return result.verdict in tolerating and actions(result, step) & set(FAILURES)

    failed = sorted({call.step for call in bare[0].calls if call.action in FAILURES})
    return [step for step in failed if all(stands(step, later) and not is_expected(step, later) for later in bare[1:])]


def must_recover(scenario, first, second):
    """Whether nothing but a plain flake stands between the two bare runs."""
    if is_red(second) or not actions(second) <= set(HARMLESS) or proves_bug(scenario, first):
        return False
    outer = {step for case in scenario.cases for pair in case.outer for step in (pair.setup, pair.teardown)}
    if scenario.settings.get("scope") == "test" and outer & set(scenario.script):
        return False
    # What was appended to a log stays, so a test that looks at it gets no retry.
    if not is_covered(scenario) or scenario.marker == "log":
        return False
    retryable = {*HARMLESS, *FAILURES, *MARKER_ACTIONS, "skip", "todo"}
    return bool(actions(first) & set(FAILURES)) and {steps[0] for steps in scenario.script.values()} <= retryable


def retry_differences(scenario, ours, bare, tally):
    first = bare[0]
    if not is_red(first):
        tally["held to: green stays green"] += 1
        if is_red(ours):
            yield "green turned red"
        elif actions(first) <= set(HARMLESS) and not scenario.driver and not scenario.has_launcher:
            if without_timings(ours.output) != without_timings(first.output):
                yield f"unlike the bare run: output\n    bare {first.output!r}"
    elif proves_bug(scenario, first):
        tally["held to: a sanitizer's report is final"] += 1
        if not is_red(ours):
            yield "false green: a sanitizer reports a bug in the bare run"
        elif REPORT.search(first.output or "") and has_met_bug(ours) and not REPORT.search(ours.output):
            yield "lost: the report of the sanitizer"
    elif must_recover(scenario, *bare[:2]):
        tally["held to: a flake recovers"] += 1
        if is_red(ours):
            yield "no recovery: the second bare run is clean"
    elif is_constant(scenario):
        tally["held to: red in every bare run is red"] += 1
        if not is_red(ours):
            yield "false green: every bare run is red"
    elif steps := steps_that_never_pass(bare):
        tally["held to: red in every bare run is red"] += 1
        if not is_red(ours):
            yield f"false green: {steps} pass in no bare run"
    if proves_bug(scenario, ours) and not is_red(ours) and not scenario.expectation:
        yield "false green: a sanitizer reports a bug"


def describe(result):
    calls = " ".join(str(call) for call in result.calls if call.action not in HARMLESS)
    return f"{result.verdict} with {calls or 'no fault'}"


def compare_retries(scenarios, driver, tally):
    """A retry against bare runs from a clean folder. Bare run N does what the script has for attempt N."""
    bare = {name: [result] for name, result in driver.run(scenarios, 1).items()}
    red = [scenario for scenario in scenarios if is_red(bare[scenario.name][0])]
    for name, result in driver.run(red, 2).items():
        bare[name].append(result)
    red = [scenario for scenario in red if not must_recover(scenario, *bare[scenario.name])]
    # One red test makes the status and the reports red, and would cover up for the other two groups.
    ours = driver.run([each for each in red if needs_row(each)])
    ours |= driver.run([each for each in red if not needs_row(each)])
    ours |= driver.run([each for each in scenarios if each.name not in ours])
    for name, result in driver.run([each for each in red if steps_that_never_pass(bare[each.name])], 3).items():
        bare[name].append(result)
    for scenario in scenarios:
        runs, result = bare[scenario.name], ours[scenario.name]
        for fault in retry_differences(scenario, result, runs, tally):
            seen = f"\n    bare: {'; '.join(map(describe, runs))}\n    seen: {describe(result)}"
            yield scenario.name, f"{fault}{seen}\n    output ends {(result.output or '')[-500:]!r}"
    yield from driver.faults


def under_driver(scenarios, tally):
    with new_folder() as folder:
        yield from compare_retries(scenarios, DRIVERS[scenarios[0].driver](folder, scenarios), tally)


def without_driver(scenarios, tally):
    alone = Alone()
    yield from compare_retries(scenarios, alone, tally)
    yield from agreement.of_single_runs(alone.runs)


def hunt_differences(scenario, seen, tally):
    """A hunt against a shell loop, which stays in one folder as a user's would."""
    turns = " ".join(map(str, range(LONGEST_CYCLE)))
    loop = run_once(scenario, False, LIMITS[-1], ["sh", "-c", f'for turn in {turns}; do "$@" || exit; done', "sh"])
    if loop.status == 0:
        tally["held to: a hunt invents no failure"] += 1
        if seen.status != 0:
            yield f"hunt: status {seen.status}, but the loop passes"
        return
    is_in_tests = any(action in (*FAILURES, *REPORTED_AT_ONCE) for steps in scenario.script.values() for action in steps)
    if scenario.settings["attempts"] >= LONG_HUNT or is_in_tests:
        tally["held to: a hunt finds what the loop finds"] += 1
        if seen.status in GREEN or (seen.status in GAVE_UP and not seen.of_kind("issueRecorded")):
            yield f"hunt: status {seen.status}, but the loop ends with {loop.status}"
    else:
        tally["held to: a short hunt finds it or claims no rate"] += 1
        if seen.status in GREEN and "rate is below" in seen.stderr:
            yield f"hunt: claims a rate, but the loop ends with {loop.status}"


def hunts(scenarios, tally):
    runs = [(scenario, run_once(scenario, True, LIMITS[-1])) for scenario in scenarios]
    for scenario, seen in runs:
        for fault in [*hunt_differences(scenario, seen, tally), *nothing_is_left(scenario, seen)]:
            yield scenario.name, f"{fault}\n    stderr ends {seen.stderr[-500:]!r}"
    yield from agreement.of_single_runs(runs)
