"""--cpu N lists where the time goes. Unlike the clock, CPU time says the same on a busy machine."""

import re
import resource
from collections import Counter

import pytest


def pytest_addoption(parser):
    parser.addoption("--cpu", type=int, default=0, metavar="N", help="list the N files and tests that use most CPU")


def cpu_seconds():
    usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(usage.ru_utime + usage.ru_stime for usage in usages)


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_protocol(item):
    item.cpu_before = cpu_seconds()


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item):
    report, now = (yield).get_result(), cpu_seconds()
    report.cpu, item.cpu_before = now - item.cpu_before, now


def pytest_terminal_summary(terminalreporter, config):
    reports = [report for found in terminalreporter.stats.values() for report in found if hasattr(report, "cpu")]
    for title, pattern in [("files", "[^:]*"), ("tests", r"[^\[@]*")] if config.option.cpu else []:
        cpu, clock = Counter(), Counter()
        for report in reports:
            name = re.match(pattern, report.nodeid)[0]
            cpu[name] += report.cpu
            clock[name] += report.duration
        terminalreporter.section(f"{title}: {cpu.total():.0f} s of CPU, {clock.total():.0f} s by the clock")
        for name, seconds in cpu.most_common(config.option.cpu):
            terminalreporter.line(f"{seconds:7.1f} {clock[name]:7.1f}  {name}")
