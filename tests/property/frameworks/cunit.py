"""CUnit 2.1."""

from xml.etree import ElementTree

from frameworks.plain import PlainFramework
from reports import Entry


def read_xml(text):
    """There is a record for each failed assertion, so those of one test follow each other."""
    entries = []
    for record in ElementTree.fromstring(text).iter("CUNIT_RUN_TEST_RECORD"):
        name, message = (record[0].findtext(tag, "").strip() for tag in ("TEST_NAME", "CONDITION"))
        if message and entries and entries[-1][:2] == (name, "failed"):
            message = entries.pop().message + message
        entries.append(Entry(name, "failed" if message else "passed", message))
    return entries


class CUnit(PlainFramework):
    driver = "with_cunit.c"
    may_repeat_names = False
    runner_share = 0.3
    runs_test_after_failed_setup = True
    passes_over_tests_after_failed_setup = False
    tears_down_after_failed_setup = False

    @staticmethod
    def faults(step):
        return []

    @staticmethod
    def choose_formats(generator):
        return generator.random.choice([(), ("xml",)])

    @staticmethod
    def variables(scenario, limit):
        return {"FORMATS": "xml"} if scenario.formats else {}

    def report_differences(self, model, seen):
        if model.scenario.formats:
            files = [seen.files[f"xml.{number}-Results.xml"] for number in range(len(model.listings))]
            yield from self.one_result_each("xml", model, sum(map(read_xml, files), []))
