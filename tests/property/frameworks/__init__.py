"""What each framework does without the library. Each has a file here with a subclass of Framework."""

import functools
import importlib
from collections import Counter

from reports import Entry, same_entries


class Framework:
    """The class describes the suites that can be generated. An instance plays their steps on a Machine.

    An instance has setup(name) and teardown(name) for the fixtures of a suite or case, test_setups(pairs) and
    test_teardowns(pairs) for those of a test, and test(test, pairs) for all of one test. Each gives an Outcome.
    """

    driver: str  # its part of the generated program, in suites/generated
    most_outer_pairs = 1
    most_inner_pairs = 1
    has_loops = False
    knows_fixtures = True  # so that a setup can be named, and run once
    may_repeat_names = True
    runner_share = 1  # how often a suite is the last of its call of the runner
    tears_down_after_failed_setup = True
    lists_tests_after_failed_setup = False
    passes_over_tests_after_failed_setup = True  # so that the library hears that they were not reached
    skips_tests_after_failed_setup = False
    prints_skip_at_once = False  # so that the attempt cannot show an earlier failure in its place
    skip_mutes_assertions = False  # those in the teardown of that test
    returns_count = True  # of the failures, rather than 0 or 1
    # Whether the failure of a test's run-once teardown can still become the result of that test.
    blames_test_for_late_teardown = True
    tap_variables = None  # those that make it print TAP on stdout, if it can
    has_todo = False

    def __init__(self, machine):
        self.machine = machine

    @staticmethod
    def faults(step):
        """The actions that it knows for this step, beyond assertions and the end of the process."""
        return []

    @staticmethod
    def choose_formats(generator):
        return ()

    @staticmethod
    def variables(scenario, limit):
        return {}

    @staticmethod
    def ignored_in_suite_teardown(kind):
        """The actions there that do not make the run red."""
        return ()

    @staticmethod
    def runs_before_heading(scenario):
        """Whether a step may print before the framework has announced its test."""
        return False

    def begin_runner(self):
        pass

    def returned(self, listing):
        return len(listing.failures) if self.returns_count else int(bool(listing.failures))

    def entry(self, model, test, outcome):
        return Entry(test.name, "failed" if outcome.failed else outcome.result, outcome.marks)

    def entries(self, model):
        """A list for each call of the runner."""
        tests = model.scenario.tests()
        return [
            [self.entry(model, test, listing.results[test]) for test in tests if test in listing.results]
            for listing in model.listings
        ]

    def report_differences(self, model, seen):
        return []

    def one_result_each(self, what, model, found):
        """For a report of the whole run. Tests that were never reached may be listed as skipped, but none twice."""
        yield from same_entries(what, sum(self.entries(model), []), found, not model.choices.is_shuffled)
        chosen = Counter(test.name for test in model.scenario.tests() if model.policy.runs(test))
        for surplus in Counter(entry.name for entry in found) - chosen:
            yield f"{what}: one result too many for {surplus}"


@functools.cache
def framework_of(kind):
    module = importlib.import_module(f"{__name__}.{kind.framework}")
    (found,) = [value for value in vars(module).values() if getattr(value, "driver", None)]
    return found
