"""Compares a real run with the model's prediction. Each function yields what differs."""

import os
import re
from collections import Counter

from machine import ANY, Unpredictable
from model import Model
from reports import differ


class Choices:
    """What the library is free to choose. The model is told it, and checks all that follows from it."""

    def __init__(self, seen, is_shuffled):
        self.is_shuffled = is_shuffled
        self.calls = seen.calls
        self.starts = seen.starts
        self.started = [(event["testID"], event["iteration"]) for event in seen.of_kind("testStarted")]

    def starts_again(self, machine):
        """Whether the next attempt gives up the snapshot, as it may when the process holds more than memory."""
        if not machine.scenario.states:
            return False
        if "jobs" in machine.scenario.settings and self.starts > 1:
            raise Unpredictable("which parallel attempt goes on")
        return [call.step for call in self.calls[len(machine.calls) :][:1]] == ["before"]

    def can_keep_setups(self, scenario):
        has_threads = any("thread" in names for names in scenario.states.values())
        return not has_threads and (not scenario.states or self.starts == 1)

    def of_tests(self, tests, number):
        def place(test):
            return self.started.index((test.id, number)) if (test.id, number) in self.started else len(self.started)

        return sorted(tests, key=place) if self.is_shuffled else tests

    def of_cases(self, cases, machine):
        done = sum(call.attempt == machine.attempt for call in machine.calls)
        steps = [call.step for call in self.calls if call.attempt == machine.attempt][done:]

        def place(entry):
            return next((index for index, step in enumerate(steps) if step in entry[0].steps), len(steps))

        return sorted(cases, key=place) if self.is_shuffled else cases


def calls(model, seen):
    order = sorted if model.policy.is_parallel else list
    unsure = {(call.step, call.attempt) for call in model.machine.calls if call.memory == ANY}
    expected, found = (
        order(str(call._replace(memory=ANY) if (call.step, call.attempt) in unsure else call) for call in run.calls)
        for run in (model.machine, seen)
    )
    same = len(os.path.commonprefix([expected, found]))
    context = " ".join(found[max(0, same - 4) : same])
    yield from differ(f"calls: after {context}", " ".join(expected[same : same + 6]), " ".join(found[same : same + 6]))


def status(model, seen):
    yield from differ("status", model.status, seen.status)


def colour(model, seen):
    yield from differ("status is 0", model.status == 0, seen.status == 0)


def returned(model, seen):
    values = [int(value) for value in re.findall(r"^returned (\d+)", seen.files.get("results", ""), re.M)]
    expected = list(map(model.framework.returned, model.listings))
    if model.uses_exec or model.policy.scope == "process":
        # Earlier images have listed theirs too.
        values = values[len(values) - len(expected) :]
    yield from differ("the runners' return values", expected, values)


def native_reports(model, seen):
    if model.has_ended:
        yield from model.framework.report_differences(model, seen)


def fields(seen, kind, *keys):
    return [tuple(event.get(key) for key in keys) for event in seen.of_kind(kind) if event.get("reached", True)]


def verdicts(model, seen):
    expected = [
        (unit.name, unit.verdict, len(unit.attempts), unit.failed_attempts, model.policy.is_red(unit.verdict))
        for unit in model.units
    ]
    found = fields(seen, "verdict", "unit", "verdict", "attempts", "failedAttempts", "red")
    yield from differ("verdicts", expected, found)
    expected = [
        (unit.name, unit.attempts[-1].number + 1, unit.numbers[-1])
        for unit in model.units
        if unit.verdict in ("passed", "flaky") and len(unit.attempts) < len(unit.numbers) and not model.policy.every
    ]
    found = fields(seen, "attemptSkipped", "unit", "iteration", "lastIteration")
    yield from differ("attemptSkipped", expected, [entry for entry in found if entry in expected])


def test_events(model, seen):
    expected = [
        (test.id, attempt.number, outcome.result)
        for unit in model.units
        for attempt in (unit.attempts if unit.numbers else [])
        for test, outcome in attempt.results.items()
    ]
    found = fields(seen, "testEnded", "testID", "iteration", "result")
    missing, surplus = Counter(expected) - Counter(found), Counter(found) - Counter(expected)
    for unit in model.units if model.policy.every else []:
        # In a unit that has failed already, a Check test that leaves by exit(0) may be called either.
        for attempt in unit.attempts[1:] if unit.verdict == "failed" else []:
            for test in (test for test, outcome in attempt.results.items() if outcome.left_early):
                del missing[test.id, attempt.number, "passed"], surplus[test.id, attempt.number, "skipped"]
    yield from differ("testEnded", sorted(missing), sorted(surplus))
    started = fields(seen, "testStarted", "testID", "iteration")
    for lone in {entry[:2] for entry in found} - set(started):
        yield f"testStarted: none for {lone}"


def failures_are_reported(model, seen):
    said = "".join(re.findall(r"^repeat: (?!\| ).*\n", seen.stderr, re.M))
    # Nothing outlives the one process to tell of its end.
    is_watched = model.policy.isolation != "none" or model.has_ended or model.scenario.has_events
    issues = fields(seen, "issueRecorded", "testID", "result", "message")
    for test, outcome in (failure for unit in model.units for attempt in unit.attempts for failure in attempt.failures):
        mark = outcome.marks[0] if outcome.marks else ""
        if is_watched and (mark not in said or (test and test.case and test.id not in said)):
            yield f"stderr: nothing on {outcome.culprit}"
        wanted = (test and test.id, outcome.result)
        if model.scenario.has_events and not any(issue[:2] == wanted and mark in issue[2] for issue in issues):
            yield f"issueRecorded: none for {wanted} {mark} in {issues}"


def differences(scenario, seen, is_bare=False):
    model = Model(scenario, Choices(seen, "shuffle" in scenario.settings and not is_bare), is_bare)
    if found := list(calls(model, seen)):
        return found
    # Whole programs that run at once write to the same files, and each counts the failures known so far.
    is_race = model.policy.is_parallel and model.policy.scope == "process"
    comparisons = [colour] if is_race else [status, returned, native_reports]
    if not is_bare:
        comparisons += [failures_are_reported] + [verdicts, test_events] * scenario.has_events
    return [line for compare in comparisons for line in compare(model, seen)]
