"""The documented meaning of the settings: which tests they select, and when a unit is attempted again."""

import re
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase

from frameworks import framework_of
from machine import Death, Outcome


def matches(patterns, test_id):
    forms = {test_id, re.sub(r"#\d+$", "", test_id), re.sub(r"(\[\d+\])?(#\d+)?$", "", test_id)}
    for glob in patterns.split(","):
        for parts in (form.split("/") for form in forms):
            texts = ["/".join(parts[: i + 1]) for i in range(len(parts))] if "/" in glob else parts
            if any(text == glob or fnmatchcase(text, glob) for text in texts):
                return True
    return False


@dataclass
class Attempt:
    number: int
    results: dict = field(default_factory=dict)  # by test
    fixtures: list = field(default_factory=list)  # (case, outcome) of each failed suite or case fixture
    standing: dict = field(default_factory=dict)  # earlier failures of tests that did not really run
    death: Death = None
    is_passed_through: bool = False
    skips_by_status: bool = False

    @property
    def failures(self):
        """Pairs of a test, or None for a fixture, and its outcome."""
        tests = [(test, outcome) for test, outcome in self.results.items() if outcome.failed]
        return tests + [(None, outcome) for _, outcome in self.fixtures if outcome.failed]

    @property
    def causes(self):
        """The failures without the exit status that only echoes them."""
        return [(test, outcome) for test, outcome in self.failures if test is None or test.case] or self.failures

    failed = property(lambda self: bool(self.failures or self.standing))

    @property
    def is_skipped(self):
        return self.skips_by_status or all(outcome.result == "skipped" for outcome in self.results.values())

    def add(self, other):
        self.results.update(other.results)
        self.fixtures += other.fixtures


def latest_failures(attempts):
    return {test: outcome for attempt in attempts for test, outcome in attempt.failures if test and test.case}


class Policy:
    def __init__(self, settings, kind):
        self.framework = framework_of(kind)
        self.get = settings.get
        self.attempts = self.get("attempts", 3)
        self.min_passes = self.get("min_passes", 1)
        self.stops_at_failure = self.get("until") == "fail"
        self.every = self.stops_at_failure or self.get("criteria") == "EVERY"
        self.is_hunt = self.every and self.attempts > 1
        self.sums_up = self.every or self.get("flaky") == "fail"  # a failure in any attempt is the test's result
        self.scope = self.get("scope", "suite")
        if not kind.repeats_suites and self.scope != "process":
            self.scope = "test"
        self.isolation = self.get("isolation", "fork")
        self.is_parallel = "jobs" in settings
        self.serial = "serial" in settings
        self.kept = self.get("skip_fixtures", "").split(",")
        self.retries_left = self.get("max_retries", float("inf"))

    def runs(self, test):
        return matches(self.get("only", "*"), test.id)

    def repeats(self, test):
        return matches(self.get("match", "*"), test.id) and not matches(self.get("exclude", ""), test.id)

    def share(self):
        shard, count = map(int, self.get("shard", "1/1").split("/"))
        return list(range(shard, self.attempts + 1, count))

    def numbers(self, tests):
        """The attempts that a unit may have."""
        return self.share() if any(map(self.repeats, tests)) else [1]

    def may_fail_again(self, test):
        if test and test.case:
            return self.repeats(test)
        # What fails outside the tests of a whole program is the program's failure, and no pattern here names it.
        return self.scope != "process" or self.get("match") is None

    def may_recover(self, attempt):
        return all(self.may_fail_again(test) for test, _ in attempt.causes)

    def earns_retry(self, outcome):
        if outcome.result not in self.get("retry_on", outcome.result).split(","):
            return False
        return re.search(self.get("retry_message", ""), " ".join(outcome.marks)) is not None

    def needed(self, numbers):
        return min(self.min_passes, len(numbers))

    def goes_on(self, attempts, numbers):
        last, left = attempts[-1], len(numbers) - len(attempts)
        if left == 0 or (last.death and not last.death.assertion and self.isolation == "none"):
            return False
        if not self.may_recover(last):
            return False
        if self.every:
            return not (last.failed and self.stops_at_failure)
        passes = sum(not attempt.failed for attempt in attempts)
        if not last.failed:
            is_idle = last.is_skipped and not any(attempt.failed for attempt in attempts)
            return not is_idle and passes < self.needed(numbers)
        if passes + left < self.needed(numbers) or self.retries_left == 0:
            return False
        if not all(self.earns_retry(outcome) for _, outcome in last.causes):
            return False
        self.retries_left -= 1
        return True

    def verdict(self, attempts, numbers):
        passes = sum(not attempt.failed for attempt in attempts)
        if passes < len(attempts):
            return "failed" if self.every or passes < self.needed(numbers) else "flaky"
        if attempts and attempts[-1].is_passed_through:
            attempts = attempts[-1:] if attempts[-1].skips_by_status else attempts
        elif not self.every:
            attempts = attempts[-1:]
        return "skipped" if all(attempt.is_skipped for attempt in attempts) else "passed"

    def is_red(self, verdict):
        return verdict == "failed" or (verdict == "flaky" and self.get("flaky") == "fail")

    def lists_tests(self, attempt):
        failed = [outcome.culprit.step for _, outcome in attempt.fixtures if outcome.failed]
        has_failed_setup = not attempt.death and any(step.startswith("setup") for step in failed)
        return self.framework.lists_tests_after_failed_setup or not has_failed_setup

    def carry(self, failures, report):
        """Puts the earlier failures that still count into a report."""
        for test, outcome in failures.items():
            now = report.results.get(test, Outcome("skipped"))
            if not now.failed and (self.sums_up or now.result == "skipped"):
                report.results[test] = replace(outcome, is_in_setup=False)

    def recorded(self, attempts):
        """What the framework lists when no attempt can be accepted."""
        counting = attempts if self.every else attempts[-1:]
        results = {test: outcome for attempt in counting for test, outcome in attempt.results.items()}
        failures = {test: replace(outcome, is_in_setup=False) for test, outcome in latest_failures(attempts).items()}
        return Attempt(attempts[-1].number, {**results, **failures})

    def final(self, attempts, verdict):
        """The one result for each test that the framework's reports get."""
        last = attempts[-1]
        final = Attempt(last.number, {**last.results, **last.standing}, [] if last.death else list(last.fixtures))
        final.death = last.death
        if self.is_red(verdict):
            if self.lists_tests(last):
                self.carry(latest_failures(attempts), final)
            # In a hunt, a test that the last attempt's timeout kept from running is listed as it last ran.
            for attempt in reversed(attempts if last.death and self.every else []):
                final.results = {**attempt.results, **final.results}
            # A fixture that is not called again is listed only if nothing else makes the report red.
            if not final.failures:
                final.fixtures = [entry for attempt in attempts for entry in attempt.fixtures if entry[1].failed][-1:]
        if self.is_parallel:
            # Any of its failures may be the latest.
            final.results = {test: replace(outcome, marks=()) for test, outcome in final.results.items()}
            final.fixtures = [(case, replace(outcome, marks=())) for case, outcome in final.fixtures]
        return final
