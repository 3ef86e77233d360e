"""CMocka 1.1."""

import re
from dataclasses import replace
from xml.etree import ElementTree

from frameworks import Framework
from machine import PASSED, Outcome, marks_of, noting
from reports import Entry, plain, subunit
from scenario import HARMLESS


def read_tap(text):
    entries = []
    pattern = r"^(ok|not ok) ([1-9]\d*) (- |# SKIP )(\S+)(.*\n(?:(?!ok \d|not ok \d|1\.\.|# ok|# not ok).*\n)*)"
    for verb, _, dash, name, message in re.findall(pattern, plain(text), re.M):
        # CMocka 2 puts the directive after the name.
        is_skipped = "SKIP" in dash or message.startswith(" # SKIP")
        entries.append(Entry(name, "skipped" if is_skipped else "passed" if verb == "ok" else "failed", message))
    return entries


def read_xml(text):
    entries = []
    for document in re.findall(r"<testsuites>.*?</testsuites>", text, re.S):
        for test in ElementTree.fromstring(document).iter("testcase"):
            failure = test.find("failure")
            result = "failed" if failure is not None else "skipped" if test.find("skipped") is not None else "passed"
            entries.append(Entry(test.get("name"), result, "" if failure is None else failure.text or ""))
    return entries


class CMocka(Framework):
    driver = "with_cmocka.c"
    tap_variables = {"CMOCKA_MESSAGE_OUTPUT": "tap"}

    @staticmethod
    def faults(step):
        # A skip in a teardown would make CMocka itself call the next failure a skip.
        return {"setup": ["skip", "refuse"], "teardown": ["refuse"]}.get(step.rstrip("0123456789"), ["skip"] * 3)

    @staticmethod
    def choose_formats(generator):
        return generator.random.choice([(), (), ("tap",), ("subunit",), ("xml",), ("xml", "file")])

    @staticmethod
    def variables(scenario, limit):
        names = {"CMOCKA_MESSAGE_OUTPUT": scenario.formats[0]} if scenario.formats else {}
        return {**names, "CMOCKA_XML_FILE": "xml.all"} if "file" in scenario.formats else names

    @staticmethod
    def ignored_in_suite_teardown(kind):
        return ("fail", "flake", "refuse", "segv")

    @staticmethod
    def runs_before_heading(scenario):
        return "skip_fixtures" in scenario.settings and scenario.settings.get("isolation") == "none"

    def step(self, name, result):
        if name is None:
            return PASSED
        call = self.machine.call(name, survives=["segv"])
        if call.action in HARMLESS:
            return PASSED
        if call.action == "skip":
            self.machine.leave(call)
        return Outcome("crash" if call.action == "segv" else result, call, marks_of(call))

    def setup(self, name):
        return self.step(name, "error")

    def teardown(self, name):
        return replace(self.step(name, "error"), is_counted=False)

    def test_setups(self, pairs):
        return self.step(pairs[0].setup if pairs else None, "error")

    def test_teardowns(self, pairs):
        return self.step(pairs[0].teardown if pairs else None, "error")

    def test(self, test, pairs):
        before = self.test_setups(pairs)
        if before.failed:
            return before
        body = self.step(test.step, "failure")
        if body.failed and self.machine.leave(None):
            is_corrected = self.machine.has_uncounted_runs and body.culprit.action != "skip"
            body = body if is_corrected else Outcome("skipped", body.culprit)
        with noting(body.failed):
            after = self.test_teardowns(pairs)
        return after if after.failed and not body.failed else body

    def report_differences(self, model, seen):
        formats = model.scenario.formats
        if formats:
            read = {"tap": read_tap, "subunit": subunit, "xml": read_xml}[formats[0]]
            found = read(seen.files.get("xml.all", "") if "file" in formats else seen.stdout)
            yield from self.one_result_each(formats[0], model, found)
