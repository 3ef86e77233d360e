"""GLib 2.74."""

import re
import signal

from frameworks.plain import PlainFramework
from machine import Death
from reports import Entry


def read_tap(text):
    """Its lines have no messages."""
    found = re.findall(r"^(ok|not ok) (\d+) /\w+/(\w+)(.*)$", text, re.M)
    entries = [
        Entry(name, "skipped" if "# SKIP" in rest else "passed" if verb == "ok" else "failed", "")
        for verb, _, name, rest in found
    ]
    if [int(row[1]) for row in found] != list(range(1, len(found) + 1)) or f"\n1..{len(found)}\n" not in text:
        entries.append(Entry("the numbering or the plan", "wrong", text))
    return entries


class GLib(PlainFramework):
    driver = "with_glib.c"
    most_outer_pairs = 0
    may_repeat_names = False
    runner_share = 0
    returns_count = False
    tap_variables = {}
    has_todo = True
    runs_test_after_failed_setup = True

    def step(self, name, result):
        outcome = super().step(name, result)
        if outcome.failed and self.machine.scenario.kind.stops_at_first_failure:
            raise Death(outcome.culprit, -signal.SIGABRT, outcome)
        return outcome

    def entry(self, model, test, outcome):
        return super().entry(model, test, outcome)._replace(message=())

    def report_differences(self, model, seen):
        yield from self.one_result_each("tap", model, read_tap(seen.stdout))
