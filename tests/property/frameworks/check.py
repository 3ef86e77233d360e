"""Check 0.15."""

import re
from dataclasses import replace
from xml.etree import ElementTree

from frameworks import Framework
from machine import ASSERTIONS, PASSED, Death, Outcome, marks_of, noting
from reports import Entry, same_entries, subunit
from scenario import HARMLESS

CHECK_XML = "{http://check.sourceforge.net/ns}"


def read_tap(text):
    found = re.findall(r"^(ok|not ok) (\d+) - [^:]*:(\w+:\w+): (.*)$", text, re.M)
    entries = [Entry(name, "passed" if verb == "ok" else "failed", message) for verb, _, name, message in found]
    if [int(row[1]) for row in found] != list(range(1, len(found) + 1)) or not text.endswith(f"1..{len(found)}\n"):
        entries.append(Entry("the numbering or the plan", "wrong", text))
    return entries


def read_xml(text):
    return [
        Entry(
            f"{test.findtext(CHECK_XML + 'description')}:{test.findtext(CHECK_XML + 'id')}",
            "passed" if test.get("result") == "success" else "failed",
            test.findtext(CHECK_XML + "message"),
        )
        for test in ElementTree.fromstring(text).iter(CHECK_XML + "test")
    ]


def read_log(text):
    found = re.findall(r"^[^:\n]*:-?\d+:([PFES]):(\w+:\w+):\d+: (.*)$", text, re.M)
    return [Entry(name, "passed" if message == "Passed" else "failed", message) for _, name, message in found]


def read_results(text):
    """What srunner_results() gave, which names only the case."""
    rows = [line.split(" ", 2) for line in text.splitlines() if not line.startswith("returned ")]
    return [Entry(case, "passed" if result == "passed" else "failed", message) for case, result, message in rows]


class Check(Framework):
    driver = "with_check.c"
    most_outer_pairs = most_inner_pairs = 2
    has_loops = True
    tap_variables = {"CK_TAP_LOG_FILE_NAME": "-"}
    runner_share = 0.3
    tears_down_after_failed_setup = False
    lists_tests_after_failed_setup = True
    blames_test_for_late_teardown = False

    forks = property(lambda self: self.machine.scenario.kind.forks)

    @staticmethod
    def choose_formats(generator):
        return tuple(name for name in ["tap", "xml", "log", "subunit"] if generator.chance(0.4))

    @staticmethod
    def variables(scenario, limit):
        timeout = {"CK_DEFAULT_TIMEOUT": limit if scenario.framework_times_out else 0} if scenario.kind.forks else {}
        return {**timeout, "FORMATS": ",".join(scenario.formats)}

    @staticmethod
    def ignored_in_suite_teardown(kind):
        return () if kind.forks else ASSERTIONS

    @staticmethod
    def runs_before_heading(scenario):
        settings = scenario.settings
        return "subunit" in scenario.formats and ("skip_fixtures" in settings or settings.get("isolation") == "none")

    def begin_runner(self):
        self.machine.leave(None)

    def first_failure(self, *calls):
        """Check keeps only the first message since it last looked."""
        first = next((call for call in (self.machine.leave(None), *calls) if call and call.action in ASSERTIONS), None)
        if first is None:
            return PASSED
        return Outcome("failure" if first.step in self.machine.tests else "error", first, marks_of(first))

    def setup(self, name):
        return self.first_failure(self.machine.call(name)) if name else PASSED

    def teardown(self, name):
        call = self.machine.call(name) if name else None
        if call is None or call.action in HARMLESS:
            return PASSED
        if self.forks:
            raise Death(call, 1)
        self.machine.leave(self.machine.memory.leftover or call)
        return Outcome("failure", call, marks_of(call), is_counted=False)

    def test_setups(self, pairs):
        for pair in pairs:
            if (outcome := self.setup(pair.setup)).failed:
                return replace(outcome, is_in_setup=not self.forks)
        return PASSED

    def test_teardowns(self, pairs, *calls):
        for name in filter(None, (pair.teardown for pair in reversed(pairs))):
            with noting(any(call.action in ASSERTIONS for call in calls)):
                calls += (self.machine.call(name),)
            if calls[-1].action in ASSERTIONS:
                break
        return self.first_failure(*calls)

    def test(self, test, pairs):
        if self.forks:
            steps = [*(pair.setup for pair in pairs), test.step, *(pair.teardown for pair in reversed(pairs))]
            return self.in_child(filter(None, steps))
        before = self.test_setups(pairs)
        return before if before.failed else self.test_teardowns(pairs, self.machine.call(test.step))

    def in_child(self, steps):
        latest = self.machine.memory.latest
        try:
            for name in steps:
                if (outcome := self.first_failure(self.machine.call(name))).failed:
                    return outcome
            return PASSED
        except Death as death:
            if death.status is None and self.machine.scenario.settings.get("scope") == "process":
                if not self.machine.scenario.framework_times_out:
                    raise
            if death.status == 0:
                return Outcome("passed", left_early=not death.call.step.startswith("teardown"))
            return death.outcome
        finally:
            self.machine.memory = replace(self.machine.memory, latest=latest)

    def entry(self, model, test, outcome):
        name = "checked_setup" if outcome.is_in_setup else test.name
        return Entry(f"{test.case.name}:{name}", "failed" if outcome.failed else "passed", outcome.marks)

    def report_differences(self, model, seen):
        each, in_order = self.entries(model), not model.choices.is_shuffled
        for name, read in [("tap", read_tap), ("xml", read_xml), ("log", read_log)]:
            for number, expected in enumerate(each if name in model.scenario.formats else []):
                yield from same_entries(name, expected, read(seen.files[f"{name}.{number}"]), in_order)
        if "subunit" in model.scenario.formats:
            yield from same_entries("subunit", sum(each, []), subunit(seen.stdout), in_order)
        expected = [entry._replace(name=entry.name.partition(":")[0]) for entry in each[-1]]
        for case, outcome in model.listings[-1].fixtures:
            # A new start calls a fixture outside any unit again, and has the message of that call.
            marks = () if model.uses_exec else outcome.marks
            expected += [Entry(case.name, "failed", marks)] if outcome.failed else []
        last = re.split(r"^returned \d+\n", seen.files["results"], flags=re.M)[-2]
        yield from same_entries("srunner_results", expected, read_results(last), in_order=False)
