"""The documents of `repeat-inspect report`: JUnit, Markdown, rules and the terminal."""

import datetime
import os
import pty
import re
import shutil
import subprocess
from html.parser import HTMLParser

import pytest
from harness import INSPECT, environment, run
from suites.reporting.report_kit import (
    attempt,
    attempts,
    ended,
    fixture_issue,
    flaky_run,
    inspect_report,
    passing_run,
    reports_of,
    started,
    verdict,
    write_runs,
)

MARKUP = "<img src=x> `a` | *b* _c_ [d](e) &amp; \\| ]]> </pre></code> ~~f~~ www.example.com me@example.com"
CONTROLS = "a\0b\x1b[2Jc\x07\x9b\u202e\uffffé"
SPELLED = "a␀b\\x1b[2Jc\\x07\\u009b\\u202e\\uffffé"


def test_junit_flaky_elements(tmp_path):
    body = attempts("g/a", "timeout", "failure", "crash", "passed", output="said this\n")
    reports = reports_of(tmp_path, started() + body + verdict("flaky", 4, reason="known", seed="7") + ended())
    case = reports.case("a")
    assert case.attrib == {"name": "a", "classname": "prog.g", "time": "0.250"}
    assert [(each.tag, each.get("type")) for each in case[:3]] == [
        ("flakyFailure", "failure"),
        ("flakyError", "timeout"),
        ("flakyError", "crash"),
    ]
    assert case.findtext("flakyFailure/stackTrace") == "it broke\nsrc/t.c:7\nattempt 2 of /build/prog on alpha, seed 7"
    assert case.findtext("flakyFailure/system-out") == "said this\n"
    assert "failed 3 of 4 attempts" in case.findtext("system-err") and "reason: known" in case.findtext("system-err")


@pytest.mark.parametrize(
    "results, tags",
    [
        (["failure"] * 3, ["failure", "rerunFailure", "rerunFailure"]),
        (["failure", "crash"], ["failure", "rerunError"]),
        (["error", "failure", "timeout"], ["rerunFailure", "error", "rerunError"]),
    ],
)
def test_junit_rerun_elements(tmp_path, results, tags):
    body = attempts("g/a", *results, output="said this")
    reports = reports_of(tmp_path, started() + body + verdict("failed", len(results)) + ended(1))
    assert reports.tags("a") == tags
    assert reports.case("a").findtext("system-out") == "said this"


def test_junit_says_that_a_test_was_not_reached(tmp_path):
    body = attempt("g/a", 1, "failure") + attempt("g/b", 1, "skipped", reached=False)
    reports = reports_of(tmp_path, started() + body + verdict("failed", 1) + ended(1))
    assert reports.case("b").find("skipped").get("message").startswith("not reached")


def test_like_failures_are_grouped_and_a_late_new_one_is_kept(tmp_path):
    body = [e for n in range(1, 101) for e in attempt("g/a", n, "failure", message=f"bad pointer 0x55d0{n:08x}")]
    body += attempt("g/a", 101, "failure", message="0x1 != 0x2") + attempt("g/a", 102, "failure", message="0x1 != 0x3")
    reports = reports_of(tmp_path, started() + body + verdict("failed", 102) + ended(1))
    assert [each["count"] for each in reports.row("g/a")["failures"]] == [100, 1, 1]
    assert len(reports.tags("a")) == 22


def test_output_beyond_memory_comes_back_whole(tmp_path):
    outputs = {f"t{n}": f"{n} " * 20_000 for n in range(60)}
    body = [e for name, text in outputs.items() for e in attempt(f"g/{name}", 1, "failure", output=text)]
    reports = reports_of(tmp_path, started() + body + verdict("failed", 1) + ended(1))
    assert {name: reports.case(name).findtext("system-out") for name in outputs} == outputs
    refused = inspect_report("--junit", tmp_path / "x", tmp_path / "events", TMPDIR=tmp_path / "absent")
    assert refused.returncode == 2 and "temporary file in" in refused.stderr


def test_control_characters_are_spelled_out_everywhere(tmp_path):
    output = f"\x1b[31mred\x1b[0m\r\n{CONTROLS}"
    reports = reports_of(
        tmp_path, flaky_run(f"g/{CONTROLS}\n", f"/{CONTROLS}", reason=CONTROLS, message=CONTROLS, output=output)
    )
    assert reports.case(SPELLED + "\\x0a").findtext("flakyFailure/system-out") == f"red\n{SPELLED}"
    assert f"{SPELLED}: g/{SPELLED}\\x0a\n" in reports.table
    for document in (reports.table, reports.markdown, reports.html):
        assert not re.search("[\0-\x08\x0b-\x1f\x7f-\x9f\u202e\uffff]", document)


class Rendered(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)

    def handle_data(self, data):
        self.text += data


@pytest.mark.skipif(not shutil.which("cmark-gfm"), reason="needs cmark-gfm")
@pytest.mark.parametrize("name", [MARKUP, "*b* [d](e) me@example.com"])
def test_markdown_keeps_names_and_output_as_text(tmp_path, name):
    reports = reports_of(tmp_path, flaky_run(name, reason=name, message=name, output=f"x\n\n# {name}\n```\n"))
    extensions = ["-e", "table", "-e", "autolink", "-e", "strikethrough"]
    page = Rendered(run(["cmark-gfm", "--unsafe", *extensions], stdin=reports.markdown).stdout)
    assert set(page.tags) <= set("h2 p table thead tbody tr th td code br wbr details summary pre".split())
    assert page.tags.count("td") == 6
    assert page.text.count(name) == 7


def test_markdown_is_bounded_and_puts_red_first(tmp_path):
    body = [e for n in range(3000) for e in attempts(f"g/t{n}", "failure", "passed", output="<" * 300)]
    body += verdict("flaky", 2) + attempt("z/broken", 1, "failure", unit="z") + verdict("failed", 1, "z")
    markdown = reports_of(tmp_path, started() + body + ended(1)).markdown
    rows = [line for line in markdown.splitlines() if line.startswith("| ")][1:]
    assert len(markdown.encode()) < 65536
    assert "z/broken" in rows[0]
    assert f"{3001 - len(rows)} more did not fit" in markdown


@pytest.mark.parametrize("failures, passes, fitted", [(1, 99, 3), (1, 3, 5), (1, 1, 10), (9, 1, 20)])
def test_rules_fit_attempts_to_the_rate(tmp_path, failures, passes, fitted):
    body = attempts("g/a", *["failure"] * failures, *["passed"] * passes) + attempt("g/broken", 1, "failure")
    rules = reports_of(tmp_path, started() + body + verdict("failed", 1) + ended(1)).rules
    lines = [line for line in rules.splitlines() if line and not line.startswith("#")]
    assert lines[:3] == ["attempts = 1", "[=g/a]", f"attempts = {fitted}"]
    assert lines[3].startswith(f'reason = "measured: failed {failures} of {failures + passes} attempts')
    days = (datetime.date.fromisoformat(lines[4].removeprefix("expires = ")) - datetime.date.today()).days
    assert 89 <= days <= 91 and len(lines) == 5


def test_rules_keep_a_given_reason_and_retry_the_suite_of_a_flaky_fixture(tmp_path):
    setup = started() + fixture_issue(1) + attempt("g/b", 2) + verdict("flaky", 2) + ended()
    rules = reports_of(tmp_path, flaky_run(reason='the "janitor"\nattempts = 9'), setup).rules
    assert "reason = \"the 'janitor'\\x0aattempts = 9\"\n" in rules
    assert "[g/]\nscope = suite\n" in rules


def test_rules_that_the_library_would_refuse_are_not_written(tmp_path):
    body = [e for n in range(300) for e in attempts(f"g/{n:04000}", "failure", "passed")]
    events = write_runs(tmp_path / "events", started() + body + verdict("flaky", 2) + ended())
    result = inspect_report("--rules", tmp_path / "rules", events)
    assert result.returncode == 2 and "limit of 1 MiB" in result.stderr
    assert os.listdir(tmp_path) == ["events"]


@pytest.mark.parametrize(
    "variables, coloured", [({}, True), ({"NO_COLOR": ""}, True), ({"NO_COLOR": "1"}, False), ({"TERM": "dumb"}, False)]
)
def test_colour_on_a_terminal(tmp_path, variables, coloured):
    ours, theirs = pty.openpty()
    command = [INSPECT, "report", write_runs(tmp_path, passing_run())]
    subprocess.run(command, stdout=theirs, env=environment(**{"TERM": "xterm", **variables}), check=True)
    shown = os.read(ours, 4096)
    os.close(ours)
    os.close(theirs)
    assert shown.startswith(b"\x1b[1;32mPassed" if coloured else b"Passed")
