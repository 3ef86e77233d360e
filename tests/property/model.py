"""Predicts a run from the documented rules and the frameworks' own behaviour."""

import functools
from dataclasses import dataclass, field, replace
from itertools import takewhile

from machine import Death, Machine, Memory, Outcome, Unpredictable
from observation import TIMED_OUT
from policy import Attempt, Policy, latest_failures
from scenario import QUIET_EXITS, Numbering, Test
from walk import Walk

PASSED_THROUGH = (0, 77)
BAD_INPUT = 2


@dataclass
class Unit:
    name: str
    numbers: list
    attempts: list = field(default_factory=list)
    verdict: str = None
    start: Memory = None
    is_set_up: bool = False  # its run-once setups have passed

    failed_attempts = property(lambda self: sum(attempt.failed for attempt in self.attempts))


class Model:
    """`choices` says how each attempt was shuffled and begun. With `is_bare` there is no library."""

    def __init__(self, scenario, choices, is_bare=False):
        self.scenario = scenario
        self.program = Test(scenario.name, scenario.name, None, None)
        self.choices = choices
        self.policy = Policy({} if is_bare else scenario.settings, scenario.kind)
        self.uses_exec = self.policy.isolation == "exec"
        self.machine = Machine(scenario)
        self.framework = scenario.framework(self.machine)
        self.walk = Walk(self.framework, self.policy, choices, self.earlier_failures)
        self.unit_name = Numbering()
        self.units = []
        self.listings = []  # what each call of a runner that returned has reported
        self.known_tests = []  # to the library, in a whole program
        self.may_repeat = False  # any of the units so far
        self.unit = None  # the one under way
        self.whole = Attempt(1) if is_bare else None  # set where suites simply run once
        self.status = self.repeat_program() if self.policy.scope == "process" else self.main()
        if self.status == 0 and self.is_empty_hunt:
            self.status = BAD_INPUT
        if self.status in PASSED_THROUGH and any(self.policy.is_red(unit.verdict) for unit in self.units):
            self.status = 1
        if self.status == 0 and self.policy.every and not any(map(self.policy.runs, scenario.tests())):
            self.status = BAD_INPUT

    is_empty_hunt = property(lambda self: self.policy.is_hunt and not self.may_repeat)
    has_ended = property(lambda self: len(self.listings) == len(self.scenario.runners()))

    # The program

    def main(self):
        self.listings = []
        try:
            self.machine.call("before")
            for suites in self.scenario.runners():
                listing = Attempt(1)
                self.framework.begin_runner()
                for suite, cases in suites:
                    self.suite(suite, cases, listing)
                self.listings.append(listing)
            status = sum(map(self.framework.returned, self.listings))
            status += self.machine.call("after").action == "fail"
        except Death as death:
            status = TIMED_OUT if death.status is None else death.status
            if not death.call.action.startswith("exit") or (death.test and self.scenario.kind.forks):
                return status
        self.machine.call("atexit")
        return status

    def result_of_program(self, status):
        if status == TIMED_OUT or status < 0:
            return "timeout" if status == TIMED_OUT else "crash"
        # Where reports carry an earlier failure, a bad status is put down to that.
        is_explained = status in PASSED_THROUGH or any(listing.failed for listing in self.listings)
        return "failure" if self.whole.failed or not is_explained else "skipped" if status == 77 else "passed"

    def repeat_program(self):
        tests = list(filter(self.policy.runs, self.scenario.tests()))
        numbers = self.policy.numbers(tests + [self.program] * (self.policy.get("match") is None))
        if numbers == [1]:
            # That it may not be repeated shows only in the shard's first attempt.
            numbers = self.policy.share()[:1]
        unit = self.unit = Unit(self.program.id, numbers)
        self.units.append(unit)
        if self.policy.is_parallel and "fail" in self.scenario.script.get("after", ()):
            raise Unpredictable("whether a bad status is put down to the failures of a parallel attempt")
        statuses = []
        for number in numbers:
            self.whole = Attempt(number)
            self.machine.attempt, self.machine.memory = number, Memory()
            statuses.append(status := self.main())
            self.whole.results[self.program] = Outcome(self.result_of_program(status))
            self.whole.skips_by_status = self.whole.results[self.program].result == "skipped"
            if self.policy.get("match") and not any(map(self.policy.repeats, self.known_tests)):
                numbers = unit.numbers = [number]
            if not self.conclude(unit, self.whole):
                break
        self.may_repeat = self.policy.get("match") is None or any(map(self.policy.repeats, self.known_tests))
        # A shard whose share is empty never learns what the pattern names.
        self.may_repeat |= not numbers and self.policy.attempts > 1
        unit.verdict = self.policy.verdict(unit.attempts, numbers)
        if not self.policy.is_red(unit.verdict) or (self.is_empty_hunt and statuses[-1:] == [0]):
            return statuses[-1] if statuses else 0
        if statuses[-1] not in PASSED_THROUGH:
            return statuses[-1]
        bad = [status for status, attempt in zip(statuses, unit.attempts) if attempt.failed and status != 77]
        return bad[-1] if bad and bad[-1] else 1

    # Cutting a suite into units

    def kept(self, pairs):
        can_keep = self.policy.isolation != "exec"
        leading = list(takewhile(lambda pair: can_keep and pair.setup in (*self.policy.kept, None), pairs))
        while leading and leading[-1].setup is None:
            leading.pop()
        if leading and not self.choices.can_keep_setups(self.scenario):
            raise Unpredictable("which setups run once when no snapshot can follow them")
        return tuple(leading)

    def suite(self, suite, cases, listing):
        cases = [(case, chosen) for case, tests in cases if (chosen := list(filter(self.policy.runs, tests)))]
        is_split = self.policy.scope != "suite" or len(cases) > 1
        names = [f"{suite.name}/{case.name}" if self.scenario.kind.has_cases else suite.name for case, _ in cases]
        if self.whole:
            self.run_once(cases, listing)
        elif self.policy.scope == "test":
            for name, (case, tests) in zip(names, cases):
                self.test_units(name, case, tests, listing)
        elif self.policy.scope == "case" or any(self.kept(case.outer) for case, _ in cases):
            for name, (case, tests) in zip(names, cases):
                self.case_unit(name if is_split else suite.name, name, case, tests, listing)
        elif cases:
            unit = self.new_unit(suite.name, [test for _, tests in cases for test in tests])
            self.repeat(unit, listing, lambda attempt: self.walk.cases(cases, attempt))

    def run_once(self, cases, listing):
        attempt = Attempt(self.whole.number)
        self.guarded(attempt, lambda: self.walk.cases(cases, attempt))
        self.whole.add(attempt)
        reached = [*attempt.results, *filter(None, [attempt.death and attempt.death.test])]
        self.known_tests += [test for _, tests in cases for test in tests] if self.scenario.kind.repeats_suites else reached
        if attempt.death:
            raise attempt.death
        listing.add(attempt)
        if self.policy.every and self.whole.number != self.unit.numbers[-1]:
            return
        own = [test for _, tests in cases for test in tests if self.policy.lists_tests(attempt)]
        self.policy.carry({test: failure for test, failure in self.earlier_failures().items() if test in own}, listing)

    def case_unit(self, name, owner, case, tests, listing):
        unit, kept = self.new_unit(name, tests), self.kept(case.outer)

        def work(attempt):
            if kept and not unit.is_set_up:
                unit.is_set_up = self.walk.setups(case, kept, attempt)
                if not unit.is_set_up:
                    return self.framework.tears_down_after_failed_setup and self.walk.teardowns(case, kept, attempt)
                unit.start = self.machine.memory
            return self.walk.case(case, case.outer[len(kept) :], tests, attempt)

        self.repeat(unit, listing, work)
        if unit.is_set_up:
            self.outside(owner, listing, lambda attempt: self.walk.teardowns(case, kept, attempt))

    def test_units(self, name, case, tests, listing):
        is_set_up = self.outside(name, listing, lambda attempt: self.walk.setups(case, case.outer, attempt))
        for test in tests if is_set_up else []:
            self.test_unit(name, test, listing)
        for test in tests if not is_set_up and self.framework.skips_tests_after_failed_setup else []:
            if self.scenario.states:
                raise Unpredictable("which of the attempts that call nothing begin with a new start")
            skip = functools.partial(self.walk.skip, [test])
            self.repeat(self.new_unit(test.id, [test]), listing, skip)
        if is_set_up or self.framework.tears_down_after_failed_setup:
            self.outside(name, listing, lambda attempt: self.walk.teardowns(case, case.outer, attempt))

    def test_unit(self, case_name, test, listing):
        unit, kept = self.new_unit(test.id, [test]), self.kept(test.case.inner)

        def work(attempt):
            if kept and not unit.is_set_up:
                outcome = self.walk.as_part_of(test, lambda: self.framework.test_setups(kept))
                attempt.results[test] = replace(outcome, is_in_setup=False)
                if attempt.failed:
                    return
                unit.is_set_up, unit.start = True, self.machine.memory
            self.walk.test(test, test.case.inner[len(kept) :], attempt)

        self.repeat(unit, listing, work)
        if unit.is_set_up:
            self.late_teardowns(case_name, test, kept, listing)

    def late_teardowns(self, case_name, test, pairs, listing):
        """Those of a test's run-once setups."""

        def work(attempt):
            outcome = self.walk.as_part_of(test, lambda: self.framework.test_teardowns(pairs))
            attempt.fixtures += [(test.case, outcome)] * outcome.failed

        late, own = Attempt(1), self.units[-1]
        try:
            self.outside(case_name, late, work)
        except Death:
            # Its death gives the test a second verdict, with the counts of the first.
            if self.units[-1] is not own and self.framework.blames_test_for_late_teardown:
                self.units[-1].name, self.units[-1].attempts = own.name, own.attempts
            raise
        if not self.framework.blames_test_for_late_teardown:
            listing.add(late)
        elif late.failed:
            listing.results[test] = late.fixtures[0][1]

    def outside(self, name, listing, work):
        """Fixtures that belong to no attempt run once, and their failure is final."""
        attempt = Attempt(1)
        has_passed = self.guarded(attempt, lambda: work(attempt))
        if attempt.results:
            attempt.fixtures += [(test.case, outcome) for test, outcome in attempt.results.items()]
            attempt.results = {}
        listing.add(attempt)
        if attempt.failed:
            self.units.append(Unit(name, [], [attempt], "failed"))
        if attempt.death:
            raise attempt.death
        return has_passed

    # Attempts

    def new_unit(self, name, tests):
        self.may_repeat |= any(map(self.policy.repeats, tests))
        self.units.append(Unit(self.unit_name(name), self.policy.numbers(tests), start=self.machine.memory))
        return self.units[-1]

    def has_failed(self):
        """Whether anything has failed in the unit under way."""
        attempts = [*(self.unit.attempts if self.unit else []), *filter(None, [self.whole])]
        return any(attempt.failed for attempt in attempts)

    def earlier_failures(self):
        return latest_failures(self.unit.attempts if self.unit else [])

    def guarded(self, attempt, work):
        try:
            return work()
        except Death as death:
            if death.follows_failure and self.policy.get("retry_message"):
                raise Unpredictable("whether a death's message quotes the failure before it") from death
            attempt.death = death
            has_failed = self.has_failed() or attempt.failed or death.follows_failure
            attempt.is_passed_through = death.status in PASSED_THROUGH and not has_failed
            if attempt.is_passed_through:
                attempt.skips_by_status = death.status == 77
                attempt.results.update({death.test: Outcome("skipped")} if death.test else {})
            elif death.test:
                attempt.results[death.test] = death.outcome
            else:
                attempt.fixtures.append((death.case, death.outcome))
            return False

    def conclude(self, unit, attempt):
        """Returns whether there is another attempt."""
        for test, outcome in {} if self.policy.every else self.earlier_failures().items():
            now = attempt.results.get(test)
            if (now is None and not attempt.failures) or (now and now.result == "skipped"):
                attempt.standing[test] = outcome
        unit.attempts.append(attempt)
        goes_on = not attempt.is_passed_through and self.policy.goes_on(unit.attempts, unit.numbers)
        if self.policy.is_parallel and len(unit.numbers) > 1:
            has_quit = any(call.action in QUIET_EXITS for call in self.machine.calls)
            if has_quit or (attempt.failed and (self.policy.stops_at_failure or not self.policy.may_recover(attempt))):
                raise Unpredictable("how far parallel attempts get when one of them ends the unit")
        return goes_on

    def repeat(self, unit, listing, work):
        self.unit = unit
        for number in unit.numbers:
            if unit.attempts or self.choices.starts_again(self.machine):
                self.go_back(unit)
            self.machine.attempt, attempt = number, Attempt(number)
            self.guarded(attempt, lambda: work(attempt))
            if not self.conclude(unit, attempt):
                break
        self.unit = None
        unit.verdict = self.policy.verdict(unit.attempts, unit.numbers)
        if not unit.attempts:
            return
        final = self.policy.final(unit.attempts, unit.verdict)
        if final.death and final.death.assertion and self.hides_failures(unit):
            final.death = None
        if final.death and final.death.assertion and self.policy.is_parallel and len(final.failures) > 1:
            raise Unpredictable("which parallel attempt goes on")
        if final.death and final.death.status is not None:
            raise final.death
        if final.death:
            # After a timeout the program goes on from the start of the unit, and only lists the results.
            self.go_back(unit)
            final.results = {test: replace(outcome, is_in_setup=False) for test, outcome in final.results.items()}
        elif self.hides_failures(unit):
            self.go_back(unit)
            final = self.policy.recorded(unit.attempts)
        if self.policy.is_parallel and len(unit.attempts) > 1:
            if latest_failures(unit.attempts) and any(outcome.failed for _, outcome in unit.attempts[-1].fixtures):
                raise Unpredictable("which parallel attempt goes on")
            self.machine.forget()
        self.machine.attempt = 1
        listing.add(final)

    def hides_failures(self, unit):
        """Whether the last attempt may be discarded, and does not show a failure of an earlier one."""
        last, failures = unit.attempts[-1], latest_failures(unit.attempts)
        is_early = last.number != unit.numbers[-1]
        # A retry has a time limit even if none is set.
        is_retry = not self.policy.every and any(attempt.failed for attempt in unit.attempts[-2:-1])
        is_watched = self.policy.isolation != "none" or self.scenario.has_events
        may_time_out = self.policy.get("timeout") or (is_retry and is_watched)
        if self.policy.is_parallel or not failures or not (is_early or may_time_out):
            return False
        if self.framework.prints_skip_at_once and last.is_skipped:
            return self.policy.isolation != "none"
        is_hunt_cut_short = self.policy.every and is_early and failures.keys() != latest_failures([last]).keys()
        return is_hunt_cut_short or (self.framework.passes_over_tests_after_failed_setup and not self.policy.lists_tests(last))

    def go_back(self, unit):
        if self.policy.isolation == "fork" and not self.choices.starts_again(self.machine):
            self.machine.memory = unit.start
        elif self.policy.isolation != "none":
            self.uses_exec = True
            self.machine.replay(unit.start)
            self.machine.has_uncounted_runs |= self.units[0] is not unit
        else:
            self.machine.has_uncounted_runs = True
