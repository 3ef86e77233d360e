"""GoogleTest 1.12."""

from xml.etree import ElementTree

from frameworks.plain import PlainFramework
from reports import Entry


def read_xml(text):
    """A failed fixture of a suite is listed as a test with no name."""
    entries = []
    for test in ElementTree.fromstring(text).iter("testcase"):
        message = "".join(failure.text or "" for failure in test.iter("failure"))
        result = "failed" if message else "passed" if test.get("result") == "completed" else "skipped"
        entries += [Entry(test.get("name"), result, message)] if test.get("name") else []
    return entries


class GoogleTest(PlainFramework):
    driver = "with_gtest.cpp"
    may_repeat_names = False
    runner_share = 0
    knows_fixtures = False  # the driver has one function for all setups
    lists_tests_after_failed_setup = True
    skips_tests_after_failed_setup = True
    result_in_test_fixture = "failure"
    returns_count = False

    @staticmethod
    def choose_formats(generator):
        return generator.random.choice([(), ("xml",)])

    @staticmethod
    def variables(scenario, limit):
        return {"GTEST_PRINT_TIME": 0, **({"GTEST_OUTPUT": "xml:xml.all"} if scenario.formats else {})}

    def setup(self, name):
        return self.step(name, "error")

    teardown = setup

    def report_differences(self, model, seen):
        if model.scenario.formats:
            yield from self.one_result_each("xml", model, read_xml(seen.files["xml.all"]))
