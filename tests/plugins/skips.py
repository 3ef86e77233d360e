"""In CI, a test that is skipped for a missing package fails. The reason of such a skip starts with "needs"."""

import os
import re

import pytest


def refuse_skip(report):
    is_skip = report.skipped and not hasattr(report, "wasxfail")
    if os.environ.get("CI") and is_skip and re.match("(Skipped: )?needs", report.longrepr[2]):
        report.outcome = "failed"
        report.longrepr = f"{report.longrepr[2]}\nCI must have every package: add it to scripts/packages.bash."


@pytest.hookimpl(hookwrapper=True)
def pytest_make_collect_report():
    refuse_skip((yield).get_result())


@pytest.hookimpl(hookwrapper=True, tryfirst=True)
def pytest_runtest_makereport():
    refuse_skip((yield).get_result())
