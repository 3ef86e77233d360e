"""The reason of a skip for a missing package starts with "needs". In CI such a skip fails; elsewhere it is listed."""

import os
import re
from collections import Counter

import pytest


def missing_package(report):
    is_skip = report.skipped and not hasattr(report, "wasxfail")
    found = is_skip and re.match("(?:Skipped: )?needs (.*)", report.longrepr[2])
    return found and found[1]


def refuse_skip(report):
    if os.environ.get("CI") and missing_package(report):
        report.outcome = "failed"
        report.longrepr = f"{report.longrepr[2]}\nCI must have every package: add it to scripts/packages.bash."


@pytest.hookimpl(hookwrapper=True)
def pytest_make_collect_report():
    refuse_skip((yield).get_result())


@pytest.hookimpl(hookwrapper=True, tryfirst=True)
def pytest_runtest_makereport():
    refuse_skip((yield).get_result())


def pytest_terminal_summary(terminalreporter):
    missing = Counter(filter(None, map(missing_package, terminalreporter.stats.get("skipped", []))))
    for package, count in sorted(missing.items()):
        terminalreporter.line(f"{count} skipped for lack of {package}")
    if missing:
        terminalreporter.line("`scripts/test --all` installs what these need.")
