"""The exit status against the summary and every report. Each reader gives a Reading."""

import json
import re
from collections import namedtuple
from pathlib import Path
from xml.etree import ElementTree

from harness import INSPECT
from observation import GREEN, execute, new_folder, read_text

# Whether the whole is red, and the programs that have a red row.
Reading = namedtuple("Reading", "is_red red_programs")
RED = ("failed", "flaky, failed", "unfinished")
# Few enough for Markdown and the table to list every red row.
PROGRAMS_IN_A_REPORT = 20


def programs_in(names):
    """A script or a link may have a suffix."""
    return {name.partition(".")[0] for name in names}


def read_table(text):
    text = text.replace("repeat: ", "")
    headline = re.findall(r"^([A-Z][a-z, ]+)\. (?:\d+|No) tests?\b", text, re.M)[-1]
    rows = re.findall(rf"^(?:{'|'.join(RED)})  +(?:.*  )?(\S+): ", text, re.M)
    return Reading(headline.lower() in RED, programs_in(rows))


def read_junit(text):
    suites = ElementTree.fromstring(text).iter("testsuite")
    red = [suite.get("name") for suite in suites if suite.findall("*/failure") + suite.findall("*/error")]
    return Reading(bool(red), programs_in(red))


def read_html(text):
    rows = re.findall(r'^\{"program":"([^"]*)".*?"state":"([^"]*)"', text, re.M)
    is_red = re.search(r'<header data-state="([^"]*)"', text)[1] in RED
    return Reading(is_red, programs_in(name for name, state in rows if state in RED))


def read_markdown(text):
    return Reading(text.startswith("## ❌"), programs_in(re.findall(r"^\| ❌ [^|]*\| `([^`]*)`", text, re.M)))


def read_json(text):
    report = json.loads(text)
    return Reading(report["red"], programs_in(row["program"] for row in report["tests"] if row["red"]))


def read_each(*sources):
    readings = {}
    for what, read, text in sources:
        try:
            readings[what] = read(text)
        except (IndexError, TypeError, ValueError, ElementTree.ParseError):
            readings[what] = f"cannot be read: {text[-300:]!r}"
    return readings


def of_launcher(files):
    return read_each(
        ("repeat-run's summary", read_table, files["stderr"]),
        ("repeat-run's JUnit", read_junit, files.get("junit.xml", "")),
        ("repeat-run's HTML", read_html, files.get("report.html", "")),
    )


def of_events(event_files):
    readers = {"junit": read_junit, "html": read_html, "markdown": read_markdown, "json": read_json}
    with new_folder() as folder:
        for number, content in enumerate(event_files):
            Path(folder, f"{number}.jsonl").write_bytes(content)
        execute([INSPECT, "report", *(word for name in readers for word in (f"--{name}", name)), "."], folder, {})
        table = ("table", read_table, read_text(f"{folder}/stdout") or read_text(f"{folder}/stderr"))
        return read_each(table, *((name, read, read_text(f"{folder}/{name}")) for name, read in readers.items()))


def colour(is_red):
    return "red" if is_red else "green"


def disagreements(readings, is_red, programs):
    """Yields a program's name and a fault. `programs` says of each whether it is red, or None if it needs no row."""
    for what, reading in readings.items():
        if isinstance(reading, str):
            yield next(iter(programs)), f"disagreement: {what} {reading}"
            continue
        wrong = [name for name, is_failed in programs.items() if is_failed == (name not in reading.red_programs)]
        for name in wrong:
            yield name, f"disagreement: {name} is {colour(programs[name])}, but not in {what}"
        if reading.is_red != is_red and not wrong:
            yield next(iter(programs)), f"disagreement: the status of {list(programs)} is {colour(is_red)}, but not {what}"


def own_summary(name, is_red, output):
    for failed in re.findall(rf"^repeat: summary of {name}\b.* (\d+) failed", output, re.M)[-1:]:
        if int(failed) and not is_red:
            yield f"disagreement: {name} is green, but not in its own summary"


def of_single_runs(runs):
    """For pairs of a scenario and its Observation. Runs of one colour share a start of repeat-inspect."""
    groups = {False: [], True: []}
    for scenario, seen in runs:
        is_red = seen.status not in GREEN
        yield from ((scenario.name, fault) for fault in own_summary(scenario.name, is_red, seen.stderr))
        if scenario.has_launcher:
            yield from disagreements(of_launcher(seen.files), is_red, {scenario.name: is_red})
        # One shard of several is rightly red in a report.
        if scenario.has_events and scenario.settings.get("shard", "1/1") == "1/1":
            groups[is_red].append((scenario.name, seen.event_files))
    for is_red, group in groups.items():
        for start in range(0, len(group), PROGRAMS_IN_A_REPORT):
            part = dict(group[start : start + PROGRAMS_IN_A_REPORT])
            yield from disagreements(of_events(sum(part.values(), [])), is_red, dict.fromkeys(part, is_red))
