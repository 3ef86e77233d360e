"""The recipes of docs/ci.md, under the real test drivers."""

import json
import os
import re
import shutil
from xml.etree import ElementTree

import pytest
from harness import BUILD, CHECK, CMOCKA, ROOT, SUITES, run
from launcher_suites import named
from scripted import CHECK_FORK, CMOCKA_KIND
from suites.reporting.report_kit import make_reports

PROGRAMS = {"test_cmocka": CMOCKA_KIND, "test_check": CHECK_FORK}


def recipe(heading):
    manual = (ROOT / "docs" / "ci.md").read_text()
    return re.search(rf"^## {heading}\n.*?```sh\n(.*?)```", manual, re.MULTILINE | re.DOTALL)[1]


def shell(script, folder, **variables):
    return run(["sh", "-ec", script], folder, PATH=f"{BUILD}:{os.environ['PATH']}", **variables)


def prepare(script, folder, **variables):
    result = shell(script, folder, **variables)
    assert result.returncode == 0, result.stdout + result.stderr


class Driver:
    """`failed` gives the programs that the driver itself holds to have failed."""

    def __init__(self, folder):
        self.folder = folder
        shutil.copytree(SUITES / "systems", folder, dirs_exist_ok=True)
        self.set_up()

    def add_programs(self):
        for name, kind in PROGRAMS.items():
            named(kind, self.folder / name)

    def run(self, do, results, **variables):
        return shell(recipe(self.heading), self.folder, DO=do, FOLDERS=results, **variables)


class CTest(Driver):
    heading = "CTest"

    def set_up(self):
        self.add_programs()
        prepare("cmake -B build", self.folder)

    def failed(self, result):
        return re.findall(r"Test +#\d: (\w+) \.+\*\*\*", result.stdout)


class Meson(Driver):
    heading = "Meson"
    protocol = "exitcode"

    def set_up(self):
        self.add_programs()
        prepare(f"meson setup build -Dprotocol={self.protocol}", self.folder)

    def failed(self, _):
        tests = map(json.loads, (self.folder / "build/meson-logs/testlog.json").read_text().splitlines())
        # Newer releases put the project's name in front.
        return [test["name"].rpartition(":")[2] for test in tests if test["result"] != "OK"]


class MesonTap(Meson):
    protocol = "tap"

    def failed(self, result):
        cases = ElementTree.parse(self.folder / "build/meson-logs/testlog.junit.xml").findall(".//testcase")
        assert len(cases) == 4
        return super().failed(result)


class Automake(Driver):
    heading = "Automake"

    def set_up(self):
        shutil.copytree(SUITES / "scripted", self.folder, dirs_exist_ok=True)
        shutil.copy(SUITES / "outside.h", self.folder.parent)
        shutil.copy(ROOT / "preload" / "repeat.h", self.folder)
        libraries = {"CMOCKA_LIBS": " ".join(CMOCKA), "CHECK_LIBS": " ".join(CHECK)}
        # With DT_RPATH, libtool relinks each program as .libs/lt-NAME when it is first run.
        for step in ("autoreconf -i", "./configure CFLAGS=-g LDFLAGS=-Wl,--disable-new-dtags", "make"):
            prepare(step, self.folder, **libraries)
        assert all(b"libtool" in (self.folder / name).read_bytes()[:500] for name in PROGRAMS)

    def failed(self, result):
        assert len(list(self.folder.glob(".libs/lt-test_*"))) == 2
        return re.findall(r"^(?:FAIL|ERROR): (\w+)$", result.stdout, re.MULTILINE)


class Prove(Driver):
    heading = "prove"

    def set_up(self):
        self.add_programs()
        (self.folder / "build").mkdir()
        for name in PROGRAMS:
            script = self.folder / "build" / name
            script.write_text(f"#!/bin/sh\nexec ./in-own-folder {name}\n")
            script.chmod(0o755)

    def failed(self, result):
        assert "Files=2, Tests=4," in result.stdout and "Parse errors" not in result.stdout
        return re.findall(r"^build/(\w+) +\(Wstat: .* Failed: 1\)", result.stdout, re.MULTILINE)


@pytest.fixture(scope="module", params=[CTest, Meson, MesonTap, Automake, Prove])
def driver(request, tmp_path_factory):
    return request.param(tmp_path_factory.mktemp("project"))


def calls_of_b(results):
    return [(results / name / "count.b").stat().st_size for name in PROGRAMS]


@pytest.mark.parametrize(
    "do, attempts, calls, is_green",
    [("b=fail", 1, 1, False), ("b=fail,abort", 3, 3, True), ("b=fail*", 3, 3, False)],
    ids=["flaky-without-retries", "flaky", "broken"],
)
def test_flaky_goes_green_and_broken_stays_red(driver, do, attempts, calls, is_green, tmp_path):
    result = driver.run(do, tmp_path, REPEAT_ATTEMPTS=attempts)
    assert (result.returncode == 0, calls_of_b(tmp_path)) == (is_green, [calls, calls]), result.stdout + result.stderr
    assert sorted(driver.failed(result)) == ([] if is_green else sorted(PROGRAMS))
    assert f"4 tests: 2 {'flaky' if is_green else 'failed'}, 2 passed" in result.stderr
    assert all(f" {name}: {kind.id('b')}\n" in result.stderr for name, kind in PROGRAMS.items())


def test_rules_name_a_program_as_the_driver_runs_it(driver, tmp_path):
    """Of two programs with the same IDs in the report, the rules retry the one that was flaky."""
    events = tmp_path / "events"
    driver.run("b=fail", tmp_path / "first", REPEAT_REPORT_DIR=events)
    run([named(CMOCKA_KIND, tmp_path / "steady")], tmp_path, preload=True, REPEAT_REPORT_DIR=events)
    assert "match = bin:test_cmocka\n" in make_reports(tmp_path, events).rules
    result = driver.run("b=fail", tmp_path / "second", REPEAT_CONFIG=tmp_path / "report.rules")
    assert (result.returncode, calls_of_b(tmp_path / "second")) == (0, [2, 2])
