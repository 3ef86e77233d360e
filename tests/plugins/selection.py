"""Which tests run, in what order and in how many processes."""

import os
import zlib
from fnmatch import fnmatchcase
from itertools import groupby

import pytest

# These build the project or many programs, or wait for other tools. They start first, and --quick leaves them out.
SLOW_FILES = [
    "test_package*",
    "test_install*",
    "test_scripts*",
    "test_fuzz*",
    "test_build_*",
    "test_diagnose*",
    "test_between*",
    "test_safety*",
    "test_sweep*",
    "test_probe*",
    "test_generated_suites*",
    "test_faults_calls*",
    "test_files_property*",
    "test_driver_limits*",
    "test_agreement*",
    "test_gdb*",
    "test_muting*",
    "test_history*",
    "test_readme*",
    "test_gtest*",
    "test_list*",
    "test_locate*",
    "test_report_page*",
    "test_unreadable_programs*",
]


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="run one case of each test, and none of the slow files")
    parser.addoption("--sample", action="store_true", help="try each value of a parameter, but not each combination")


def pytest_ignore_collect(collection_path, config):
    return (config.option.quick and rank(collection_path) < len(SLOW_FILES)) or None


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """Many tests wait for a timeout, so one process for each processor would leave them idle."""
    return 2 * len(os.sched_getaffinity(0))


def rank(path):
    return next((index for index, glob in enumerate(SLOW_FILES) if fnmatchcase(path.name, glob)), len(SLOW_FILES))


def values_of(item):
    parameters = item.callspec.params if hasattr(item, "callspec") else {"": None}
    # An object may show its address, which differs between the processes that must agree on the choice.
    return {(name, item.name if " at 0x" in repr(value) else repr(value)) for name, value in parameters.items()}


def sample(cases):
    """Few cases that together have every value of every parameter."""
    values = {case: values_of(case) for case in cases}
    missing = set().union(*values.values())
    while missing:
        best = max(cases, key=lambda case: len(values[case] & missing))
        missing -= values[best]
        yield best


def one_of(cases):
    return cases[:1]


def shares_a_build(item):
    """A fixture of a whole file would be made again in each process that gets one of its tests."""
    definitions = item._fixtureinfo.name2fixturedefs.values()
    return any(definition.scope == "module" for found in definitions for definition in found)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    if config.option.quick or config.option.sample:
        # The same choice each time, but not always the first framework.
        mixed = sorted(items, key=lambda item: (item.path, item.originalname, zlib.crc32(item.name.encode())))
        tests = (list(cases) for _, cases in groupby(mixed, lambda item: (item.path, item.originalname)))
        chosen = {case for cases in tests for case in (one_of if config.option.quick else sample)(cases)}
        config.hook.pytest_deselected(items=[item for item in items if item not in chosen])
        items[:] = [item for item in items if item in chosen]
    items.sort(key=lambda item: rank(item.path))
    for item in filter(shares_a_build, items):
        item.add_marker(pytest.mark.xdist_group(item.path.stem))
