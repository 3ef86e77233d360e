"""One attempt's way through fixtures and tests, which writes what happens into an Attempt."""

from machine import Death, Outcome


class Walk:
    """`choices` says how each attempt was shuffled. `earlier_failures()` gives those of the unit under way."""

    def __init__(self, framework, policy, choices, earlier_failures):
        self.framework = framework
        self.policy = policy
        self.choices = choices
        self.earlier_failures = earlier_failures

    def cases(self, cases, attempt):
        for case, tests in self.choices.of_cases(cases, self.framework.machine):
            if not (self.policy.serial and attempt.failed):
                self.case(case, case.outer, tests, attempt)

    def case(self, case, pairs, tests, attempt):
        is_set_up = self.setups(case, pairs, attempt)
        if not is_set_up and self.framework.skips_tests_after_failed_setup and not self.policy.serial:
            self.skip(tests, attempt)
        for test in self.choices.of_tests(tests, attempt.number) if is_set_up else []:
            if not (self.policy.serial and attempt.failed):
                self.test(test, case.inner, attempt)
        if is_set_up or self.framework.tears_down_after_failed_setup:
            self.teardowns(case, pairs, attempt)

    def test(self, test, pairs, attempt):
        outcome = self.as_part_of(test, lambda: self.framework.test(test, pairs))
        is_evasion = outcome.left_early and test in self.earlier_failures() and not self.policy.every
        attempt.results[test] = Outcome("skipped") if is_evasion else outcome

    @staticmethod
    def skip(tests, attempt):
        attempt.results.update(dict.fromkeys(tests, Outcome("skipped")))

    @staticmethod
    def as_part_of(test, work):
        try:
            return work()
        except Death as death:
            death.test = test
            raise

    @staticmethod
    def fixtures(case, names, run, attempt):
        for name in filter(None, names):
            try:
                outcome = run(name)
            except Death as death:
                death.case = case
                raise
            if outcome.result != "passed":
                attempt.fixtures.append((case, outcome))
                return False
        return True

    def setups(self, case, pairs, attempt):
        return self.fixtures(case, [pair.setup for pair in pairs], self.framework.setup, attempt)

    def teardowns(self, case, pairs, attempt):
        return self.fixtures(case, [pair.teardown for pair in reversed(pairs)], self.framework.teardown, attempt)
