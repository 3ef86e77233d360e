"""Runs many scenarios as the tests of one start of ctest, meson, automake or prove."""

import functools
import json
import re
import shutil
import subprocess
import tempfile
from collections import namedtuple
from pathlib import Path
from xml.etree import ElementTree

import agreement
from harness import COMPILED, environment
from observation import LAUNCHER, LIMITS, event_files_in, execute, read_calls, read_text
from programs import SANITIZERS, program

# `verdict` is passed, skipped or failed. `output` is None where the driver keeps none for each test.
Result = namedtuple("Result", "verdict calls output")
INVERTING = {"WILL_FAIL", "PASS_REGULAR_EXPRESSION", "should_fail", "XFAIL_TESTS"}
SANITIZER_VARIABLES = {name: value for each in SANITIZERS.values() for name, value in each.variables.items()}


class Driver:
    """Each test has a folder of its own. A subclass gives command(scenarios), and results() by program name."""

    # Each with the values that it can have.
    expectations = {}
    expectation_share = 0.4
    tap_share = 0

    def __init__(self, folder, scenarios):
        self.folder = Path(folder)
        self.faults = []  # pairs of a name and a text

    @staticmethod
    def path(scenario):
        return f"{scenario.name}/{scenario.name}.{'tap' if scenario.prints_tap else 'test'}"

    def lay_out(self, scenario):
        own, test = self.folder / scenario.name, self.folder / self.path(scenario)
        shutil.rmtree(own, ignore_errors=True)
        own.mkdir()
        variables = scenario.variables(LIMITS[-1])
        lines = [f"{name}={value}\n" for name, value in variables.items() if not name.startswith("REPEAT_")]
        (own / "variables").write_text("".join(lines))
        (own / scenario.name if scenario.has_wrapper else test).symlink_to(program(scenario))
        if scenario.has_wrapper:
            test.write_text(f"#!/bin/sh\n{own / scenario.name}\nexit $?\n")
            test.chmod(0o755)

    def run(self, scenarios, draw=None):
        """With the library, or bare and with the actions of attempt `draw`. Gives a Result for each name."""
        results = {}
        # After "Bail out!", prove runs no more tests.
        while rest := [scenario for scenario in scenarios if scenario.name not in results]:
            more = self.start(rest, draw)
            assert more, read_text(self.folder / "stdout") + read_text(self.folder / "stderr")
            results.update(more)
        return results

    def start(self, scenarios, draw):
        for scenario in scenarios:
            self.lay_out(scenario)
        shutil.rmtree(self.folder / "events", ignore_errors=True)
        settings = [f"--{name}={value}" for name, value in scenarios[0].settings.items()]
        launcher = [] if draw else [*LAUNCHER, "--report-dir=events", *settings]
        variables = {**SANITIZER_VARIABLES, **({"REPEAT_CURRENT_ATTEMPT": draw} if draw else {})}
        status, left_running = execute([*launcher, *self.command(scenarios)], str(self.folder), variables)
        results = {
            name: Result(verdict, read_calls(read_text(self.folder / name / "calls")), output)
            for name, verdict, output in self.results()
        }
        if results and not draw:
            self.check([scenario for scenario in scenarios if scenario.name in results], results, status, left_running)
        return results

    def check(self, scenarios, results, status, left_running):
        files = {name: read_text(self.folder / name) for name in ("stderr", "junit.xml", "report.html")}
        readings = {**agreement.of_launcher(files), **agreement.of_events(event_files_in(self.folder))}
        for scenario in filter(may_mislead_ctest, scenarios):
            if scenario.name in readings["json"].red_programs:
                results[scenario.name] = results[scenario.name]._replace(verdict="failed")
        failed = {name: result.verdict == "failed" for name, result in results.items()}
        if left_running or status is None or (status != 0) != any(failed.values()):
            self.faults.append((scenarios[0].name, f"driver: status {status} for {failed}, {left_running} processes left"))
        rows = {each.name: None if failed[each.name] and not needs_row(each) else failed[each.name] for each in scenarios}
        self.faults += agreement.disagreements(readings, status != 0, rows)


def is_covered(scenario):
    return scenario.has_framework or "unhooked" in scenario.settings


def needs_row(scenario):
    """If the driver fails it. Where it can do so although the program succeeds, the row for the command will do."""
    scripted = {action for actions in scenario.script.values() for action in actions}
    # CMocka 1.1 prints a skip as "not ok".
    has_false_tap = scenario.prints_tap and scenario.kind.framework == "cmocka" and scripted & {"skip", "locks", "probes"}
    is_inverted = set(scenario.expectation[:1]) & INVERTING or "invert" in scripted
    return is_covered(scenario) and not is_inverted and not has_false_tap


def may_mislead_ctest(scenario):
    """A wrapper hides the signal that overrules a match, and then only repeat-run's own status is red."""
    return scenario.has_wrapper and set(scenario.expectation[:1]) & {"PASS_REGULAR_EXPRESSION", "SKIP_REGULAR_EXPRESSION"}


class CTest(Driver):
    expectations = {
        "WILL_FAIL": ["1"],
        "PASS_REGULAR_EXPRESSION": ["call after", "<fail t"],
        "FAIL_REGULAR_EXPRESSION": ["<(fail|flake) ", "FAIL|not ok"],
        "SKIP_REGULAR_EXPRESSION": ["SKIP|IGNORE", "<flake "],
        "SKIP_RETURN_CODE": ["77", "3", "1"],
    }
    expectation_share = 0.8

    def command(self, scenarios):
        lines = []
        for scenario in scenarios:
            lines.append(f"add_test({scenario.name} {self.folder / self.path(scenario)})\n")
            if scenario.expectation:
                lines.append('set_tests_properties({} PROPERTIES {} "{}")\n'.format(scenario.name, *scenario.expectation))
        (self.folder / "CTestTestfile.cmake").write_text("".join(lines))
        return ["ctest", "--output-junit", "ctest.xml", "--test-output-size-passed", "100000"]

    def results(self):
        for test in ElementTree.parse(self.folder / "ctest.xml").iter("testcase"):
            verdict = {"run": "passed", "notrun": "skipped", "fail": "failed"}[test.get("status")]
            yield test.get("name"), verdict, test.findtext("system-out")


class Meson(Driver):
    expectations = {"should_fail": ["true"]}
    tap_share = 0.4

    def __init__(self, folder, scenarios):
        super().__init__(folder, scenarios)
        lines = ["project('generated')\n"]
        for scenario in scenarios:
            self.lay_out(scenario)
            keywords = [f"protocol: '{'tap' if scenario.prints_tap else 'exitcode'}'", "timeout: 0", "is_parallel: false"]
            keywords += [": ".join(scenario.expectation)] if scenario.expectation else []
            lines.append(f"test('{scenario.name}', find_program('{self.path(scenario)}'), {', '.join(keywords)})\n")
        (self.folder / "meson.build").write_text("".join(lines))
        assert execute(["meson", "setup", "build"], folder, {})[0] == 0, read_text(self.folder / "stdout")

    def command(self, scenarios):
        return ["meson", "test", "-C", "build", "--no-rebuild", *(scenario.name for scenario in scenarios)]

    def results(self):
        for test in map(json.loads, (self.folder / "build/meson-logs/testlog.json").read_text().splitlines()):
            verdict = {"OK": "passed", "EXPECTEDFAIL": "passed", "SKIP": "skipped"}.get(test["result"], "failed")
            yield re.search(r"s\d+", test["name"])[0], verdict, test.get("stdout", "") + test.get("stderr", "")


@functools.cache
def automake_project():
    """One that is configured, and has no tests until make is given some."""
    folder = COMPILED / "automake-project"
    if not folder.exists():
        COMPILED.mkdir(parents=True, exist_ok=True)
        new = Path(tempfile.mkdtemp(dir=COMPILED))
        macros = ["AC_INIT([generated],[1])", "AM_INIT_AUTOMAKE([foreign])", "AM_MAINTAINER_MODE"]
        macros += ["AC_REQUIRE_AUX_FILE([tap-driver.sh])", "AC_CONFIG_FILES([Makefile])", "AC_OUTPUT"]
        (new / "configure.ac").write_text("\n".join(macros) + "\n")
        lines = ["TESTS =", "TEST_EXTENSIONS = .test .tap", "TAP_LOG_DRIVER = $(SHELL) ./tap-driver.sh"]
        (new / "Makefile.am").write_text("\n".join(lines) + "\n")
        script = "autoreconf -i && CONFIG_SHELL=/bin/sh ./configure"
        subprocess.run(script, shell=True, cwd=new, env=environment(), check=True, capture_output=True)
        try:
            new.rename(folder)
        except OSError:
            shutil.rmtree(new)
    return folder


class Automake(Driver):
    expectations = {"XFAIL_TESTS": [""]}
    tap_share = 0.4

    def __init__(self, folder, scenarios):
        super().__init__(folder, scenarios)
        for path in filter(Path.is_file, automake_project().iterdir()):
            shutil.copy2(path, folder)

    def command(self, scenarios):
        self.names = [scenario.name for scenario in scenarios]
        expected = [scenario for scenario in scenarios if scenario.expectation]
        lists = {"TESTS": scenarios, "XFAIL_TESTS": expected}
        return ["make", "check-TESTS", *(f"{name}={' '.join(map(self.path, tests))}" for name, tests in lists.items())]

    def results(self):
        for name in self.names:
            words = set(re.findall(r"^:test-result: (\w+)", (self.folder / name / f"{name}.trs").read_text(), re.M))
            verdict = "failed" if words & {"FAIL", "XPASS", "ERROR"} else "skipped" if words == {"SKIP"} else "passed"
            yield name, verdict, read_text(self.folder / name / f"{name}.log")


class Prove(Driver):
    tap_share = 1

    def command(self, scenarios):
        return ["prove", "--norc", "--exec", "", *map(self.path, scenarios)]

    def results(self):
        output = read_text(self.folder / "stdout")
        # A test with an empty plan is listed as skipped, also if its status then fails it.
        dubious = re.findall(r"^(s\d+)/\S+ +\(Wstat: [1-9]", output, re.M)
        for name, rest in re.findall(r"^(s\d+)/\S+ \.+ (.*)", output, re.M):
            is_skipped = rest.startswith("skipped") and name not in dubious
            yield name, "passed" if rest == "ok" else "skipped" if is_skipped else "failed", None


DRIVERS = {"ctest": CTest, "meson": Meson, "automake": Automake, "prove": Prove}
