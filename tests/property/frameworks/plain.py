"""What most frameworks do: they catch no signal, always tear a test down, and keep its first failure."""

from dataclasses import replace

from frameworks import Framework
from machine import ASSERTIONS, PASSED, Outcome, marks_of, noting


class PlainFramework(Framework):
    runs_test_after_failed_setup = False
    result_in_test_fixture = "error"

    @staticmethod
    def faults(step):
        return [] if step.startswith(("setup", "teardown")) else ["skip"] * 3

    def step(self, name, result):
        call = self.machine.call(name) if name else None
        if call and call.action in ASSERTIONS:
            return Outcome(result, call, marks_of(call))
        return Outcome("skipped", call) if call and call.action == "skip" else PASSED

    def setup(self, name):
        """A suite's fixture can only return an error."""
        return replace(self.step(name, "error"), marks=())

    teardown = setup

    def test_setups(self, pairs):
        return self.step(pairs[0].setup if pairs else None, self.result_in_test_fixture)

    def test_teardowns(self, pairs):
        return self.step(pairs[0].teardown if pairs else None, self.result_in_test_fixture)

    def test(self, test, pairs):
        outcomes = [self.test_setups(pairs)]
        if self.runs_test_after_failed_setup or not outcomes[0].failed:
            with noting(outcomes[0].failed):
                outcomes.append(self.step(test.step, "failure"))
        with noting(any(outcome.failed for outcome in outcomes)):
            outcomes.append(self.test_teardowns(pairs))
        if outcomes[-2].result == "skipped" and self.skip_mutes_assertions:
            return outcomes[-2]
        return next((outcome for outcome in outcomes if outcome.failed), outcomes[-2])
