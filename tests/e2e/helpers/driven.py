"""Runs commands as the tests of a real driver, with and without the library."""

import json
import re
import shlex
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

from harness import INSPECT, RUN, run
from kinds import Kind

FRAMEWORKS = [Kind(name) for name in ("cmocka", "check", "glib-nonfatal", "gtest", "cunit", "unity")]


def ctest(folder, command, properties=""):
    """Adds a test, and gives the command that runs them all."""
    with open(folder / "CTestTestfile.cmake", "a+") as file:
        name = f"t{file.tell()}"
        file.write(f"add_test({name} {command})\nset_tests_properties({name} PROPERTIES LABELS all {properties})\n")
    return ["ctest", "-V"]


def meson(folder, command, keywords="", more=""):
    program, *arguments = shlex.split(str(command))
    test = f"test('t', find_program('{program}'), args: {arguments}, workdir: '{folder}', {keywords})"
    (folder / "meson.build").write_text(f"project('p')\n{test}\n{more}\n")
    prepared = run(["meson", "setup", "build"], folder)
    assert prepared.returncode == 0, prepared.stdout
    return ["meson", "test", "-C", "build", "-v"]


def automake(folder, command, expects_failure=False, script="test-driver"):
    """Its driver scripts always succeed, and leave the result to the recipe that reads `trs`."""
    (driver,) = Path("/usr/share").glob(f"automake-*/{script}")
    options = f"--test-name t --log-file log --trs-file trs --expect-failure {'yes' if expects_failure else 'no'}"
    return ["sh", "-c", f"sh {driver} {options} -- {command}; ! grep -E 'result: (FAIL|XPASS|ERROR)' trs"]


@dataclass
class Outcome:
    status: int
    log: str
    summary: str
    junit: ElementTree.Element
    report: dict

    @property
    def red_rows(self):
        return [case.get("name") for case in self.junit.iter("testcase") if {"failure", "error"} & {x.tag for x in case}]

    def agrees(self):
        """The status, the summary, the JUnit file and a report made later from the events."""
        is_red = self.status != 0
        headline = re.findall(r"^repeat: ([A-Z]\w+)", self.summary, re.M)[-1]
        return (headline in ("Failed", "Unfinished"), bool(self.red_rows), self.report["red"]) == (is_red, is_red, is_red)


def launch(folder, command, flags="", **variables):
    result = run([RUN, "--junit", "junit.xml", "--report-dir", "events", *flags.split(), *command], folder, **variables)
    later = run([INSPECT, "report", "--json", "report.json", "events"], folder)
    assert (folder / "report.json").exists(), later.stderr
    junit, report = ElementTree.parse(folder / "junit.xml").getroot(), json.loads((folder / "report.json").read_text())
    return Outcome(result.returncode, result.stdout, result.stderr, junit, report)


def calls(folder, test="b"):
    return (folder / f"count.{test}").stat().st_size
