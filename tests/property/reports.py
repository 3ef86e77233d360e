"""Reads the frameworks' machine formats into one form: a list of entries for each call of a runner."""

import re
from collections import namedtuple
from xml.etree import ElementTree

# `result` is passed, failed or skipped. `message` is None where the format has none.
Entry = namedtuple("Entry", "name result message")
CHECK_XML = "{http://check.sourceforge.net/ns}"


def plain(stdout):
    return re.sub(r"# call \S+\n", "", stdout)


def cmocka_tap(text):
    entries = []
    pattern = r"^(ok|not ok) ([1-9]\d*) (- |# SKIP )(\S+)(.*\n(?:(?!ok \d|not ok \d|1\.\.|# ok|# not ok).*\n)*)"
    for verb, _, dash, name, message in re.findall(pattern, plain(text), re.M):
        entries.append(Entry(name, "skipped" if "SKIP" in dash else "passed" if verb == "ok" else "failed", message))
    return entries


def subunit(text):
    results = {"success": "passed", "skip": "skipped", "failure": "failed", "error": "failed"}
    pattern = r"^test: \S+\n(success|skip|failure|error): (\S+)(.*\n(?:(?!test: |error: ).*\n)*)"
    return [Entry(name, results[verb], message) for verb, name, message in re.findall(pattern, plain(text), re.M)]


def cmocka_xml(text):
    entries = []
    for document in re.findall(r"<testsuites>.*?</testsuites>", text, re.S):
        for test in ElementTree.fromstring(document).iter("testcase"):
            failure = test.find("failure")
            result = "failed" if failure is not None else "skipped" if test.find("skipped") is not None else "passed"
            entries.append(Entry(test.get("name"), result, "" if failure is None else failure.text or ""))
    return entries


def check_tap(text):
    found = re.findall(r"^(ok|not ok) (\d+) - [^:]*:(\w+:\w+): (.*)$", text, re.M)
    entries = [Entry(name, "passed" if verb == "ok" else "failed", message) for verb, _, name, message in found]
    if [int(row[1]) for row in found] != list(range(1, len(found) + 1)) or not text.endswith(f"1..{len(found)}\n"):
        entries.append(Entry("the numbering or the plan", "wrong", text))
    return entries


def check_xml(text):
    return [
        Entry(
            f"{test.findtext(CHECK_XML + 'description')}:{test.findtext(CHECK_XML + 'id')}",
            "passed" if test.get("result") == "success" else "failed",
            test.findtext(CHECK_XML + "message"),
        )
        for test in ElementTree.fromstring(text).iter(CHECK_XML + "test")
    ]


def check_log(text):
    found = re.findall(r"^[^:\n]*:-?\d+:([PFES]):(\w+:\w+):\d+: (.*)$", text, re.M)
    return [Entry(name, "passed" if message == "Passed" else "failed", message) for _, name, message in found]


def check_results(text):
    """What srunner_results() gave, which names only the case."""
    rows = [line.split(" ", 2) for line in text.splitlines() if not line.startswith("returned ")]
    return [Entry(case, "passed" if result == "passed" else "failed", message) for case, result, message in rows]


def without_timings(text):
    return re.sub(r'time="[^"]*"|<(duration|datetime)>[^<]*', "", text)
