"""Builds event files, and reads each format of `repeat-inspect report` back."""

import json
import re
import xml.etree.ElementTree as ET
from dataclasses import dataclass

from harness import INSPECT, run

# The order and the required attributes that Maven Surefire's schema gives the children of a testcase.
TESTCASE_CHILDREN = "failure rerunFailure flakyFailure skipped error rerunError flakyError system-out system-err".split()
ONLY_ONCE = {"failure", "skipped", "error", "system-out", "system-err"}


def event(kind, **keys):
    return {"version": 1, "kind": kind, "time": 1700000000.5, **keys}


def started(program="/build/prog", host="alpha", settings=None, **keys):
    settings = {"attempts": "3", "criteria": "SOME", "scope": "suite", **(settings or {})}
    keys.setdefault("name", program.rpartition("/")[2])
    return [event("runStarted", program=program, framework="cmocka", host=host, settings=settings, **keys)]


def ended(status=0, **keys):
    return [event("runEnded", status=status, **keys)]


def attempt(test, iteration, result="passed", unit="g", message="it broke", output="", **keys):
    common = {"testID": test, "unit": unit, "iteration": iteration}
    events = [event("testStarted", **common)]
    if result not in ("passed", "skipped"):
        events.append(event("issueRecorded", **common, result=result, message=message, file="src/t.c", line=7))
        keys["output"] = output
    return [*events, event("testEnded", **common, result=result, duration=0.25, **keys)]


def attempts(test, *results, **keys):
    return [each for number, result in enumerate(results, 1) for each in attempt(test, number, result, **keys)]


def fixture_issue(iteration, unit="g", fixture="start_server", **keys):
    place = {"message": "no port", "file": "src/t.c", "line": 3}
    return [event("issueRecorded", fixture=fixture, unit=unit, iteration=iteration, result="error", **place, **keys)]


def verdict(word, count, unit="g", failed=(), **keys):
    keys = {"red": word == "failed", "scope": "suite", "criteria": "SOME", **keys}
    return [event("verdict", unit=unit, verdict=word, attempts=count, failedTests=list(failed), **keys)]


def passing_run(test="g/a", **keys):
    return started(**keys) + attempt(test, 1) + verdict("passed", 1) + ended()


def flaky_run(test="g/a", program="/build/prog", reason="", **keys):
    body = attempts(test, "failure", "passed", **keys)
    return started(program) + body + verdict("flaky", 2, reason=reason) + ended()


def failing_run(test="g/a", **keys):
    return started(**keys) + attempt(test, 1, "failure") + verdict("failed", 1, failed=[test]) + ended(1)


def write_runs(folder, *runs):
    folder.mkdir(exist_ok=True)
    for number, events in enumerate(runs, 1):
        text = events if isinstance(events, str) else "".join(json.dumps(each) + "\n" for each in events)
        (folder / f"run{number}.jsonl").write_text(text)
    return folder


def inspect_report(*arguments, **keys):
    return run([INSPECT, "report", *arguments], **keys)


def check_testcase(case):
    assert set(case.attrib) == {"name", "classname", "time"}
    assert re.fullmatch(r"\d+\.\d{3}", case.get("time"))
    tags = [child.tag for child in case]
    assert tags == sorted(tags, key=TESTCASE_CHILDREN.index)
    assert all(tags.count(tag) <= 1 for tag in ONLY_ONCE)
    assert len({"failure", "error", "skipped"} & set(tags)) <= 1
    for child in case:
        inside = [each.tag for each in child]
        if child.tag.startswith(("rerun", "flaky")):
            assert inside in (["stackTrace"], ["stackTrace", "system-out"])
        else:
            assert inside == []
        if child.tag not in ("skipped", "system-out", "system-err"):
            assert set(child.attrib) == {"message", "type"}


def check_junit(root):
    # Jenkins' xUnit plugin refuses the whole file for any other attribute here.
    assert set(root.attrib) == {"tests", "failures", "errors", "time"}
    for suite in root:
        assert suite.tag == "testsuite"
        assert set(suite.attrib) == {"name", "tests", "failures", "errors", "skipped", "time"}
    for holder in [root, *root]:
        cases = list(holder.iter("testcase"))
        assert int(holder.get("tests")) == len(cases) == len({(c.get("classname"), c.get("name")) for c in cases})
        for count, tag in (("failures", "failure"), ("errors", "error"), ("skipped", "skipped")):
            if holder is not root or count != "skipped":
                assert int(holder.get(count)) == len(list(holder.iter(tag)))
    for case in root.iter("testcase"):
        check_testcase(case)


@dataclass
class Reports:
    table: str
    junit: ET.Element
    html: str
    markdown: str
    rules: str
    json_text: str

    @property
    def json(self):
        return json.loads(self.json_text)

    @property
    def data(self):
        return json.loads(re.search(r'id="data">(.*?)</script>', self.html, re.S)[1])

    @property
    def states(self):
        return {row["id"]: row["state"] for row in self.data["rows"]}

    @property
    def headline(self):
        """The overall result, once every format is seen to agree on it."""
        word = self.table.split(".")[0]
        assert f"<h1>{word}</h1>" in self.html
        assert self.markdown.splitlines()[0].endswith(word)
        red = word in ("Failed", "Unfinished")
        assert ("❌" in self.markdown) == red
        assert (int(self.junit.get("failures")) + int(self.junit.get("errors")) > 0) == red
        assert self.json["red"] == red
        return word

    def row(self, test):
        (found,) = [row for row in self.data["rows"] if row["id"] == test]
        return found

    def case(self, name):
        (found,) = [case for case in self.junit.iter("testcase") if case.get("name") == name]
        return found

    def tags(self, name):
        return [child.tag for child in self.case(name) if not child.tag.startswith("system-")]


def make_reports(folder, *paths):
    files = {name: folder / f"report.{name}" for name in ("junit", "html", "markdown", "rules", "json")}
    result = inspect_report(*[f"--{name}={path}" for name, path in files.items()], *paths)
    assert (result.returncode, result.stderr) == (0, "")
    junit = ET.parse(files.pop("junit")).getroot()
    check_junit(junit)
    return Reports(result.stdout, junit, *[path.read_text() for path in files.values()])


def reports_of(folder, *runs):
    return make_reports(folder, write_runs(folder / "events", *runs))
