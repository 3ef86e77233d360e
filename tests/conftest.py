import os
import re
import resource
from collections import Counter

import pytest

pytest.register_assert_rewrite("harness")


@pytest.fixture
def play(tmp_path):
    from scripted import Stage

    return Stage(tmp_path)


def pytest_addoption(parser):
    parser.addoption("--cpu", type=int, default=0, metavar="N", help="list the N files and tests that used most CPU")


def cpu_seconds():
    usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(usage.ru_utime + usage.ru_stime for usage in usages)


def is_missing_package(report):
    """By convention, the reason of such a skip starts with "needs"."""
    return report.skipped and not hasattr(report, "wasxfail") and re.match("(Skipped: )?needs", report.longrepr[2])


def refuse_skip_in_ci(report):
    if os.environ.get("CI") and is_missing_package(report):
        report.outcome = "failed"
        report.longrepr = f"{report.longrepr[2]}\nCI skips nothing for a missing package: add it to scripts/packages.bash."


@pytest.hookimpl(hookwrapper=True)
def pytest_make_collect_report():
    refuse_skip_in_ci((yield).get_result())


@pytest.hookimpl(hookwrapper=True, tryfirst=True)
def pytest_runtest_makereport(item):
    report = (yield).get_result()
    refuse_skip_in_ci(report)
    now = cpu_seconds()
    report.cpu, item.cpu_before = now - item.cpu_before, now


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_protocol(item):
    item.cpu_before = cpu_seconds()


def pytest_terminal_summary(terminalreporter, config):
    reports = [report for found in terminalreporter.stats.values() for report in found if hasattr(report, "cpu")]
    for title, pattern in [("files", "[^:]*"), ("tests", r"[^\[]*")] if config.option.cpu else []:
        cpu, wall = Counter(), Counter()
        for report in reports:
            name = re.match(pattern, report.nodeid)[0]
            cpu[name] += report.cpu
            wall[name] += report.duration
        terminalreporter.section(f"{title}: {cpu.total():.0f} s of CPU, {wall.total():.0f} s by the clock")
        for name, seconds in cpu.most_common(config.option.cpu):
            terminalreporter.line(f"{seconds:7.1f} {wall[name]:7.1f}  {name}")
