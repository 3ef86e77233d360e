"""Runs the process probe with and without the library, and prints what differs.

    /usr/bin/python3 tests/e2e/helpers/probing.py cmocka --states each --set-up-in suite_setup scope=test report_dir=events

The differences that are allowed are read from the table in docs/contributors/process-state.md.
"""

import argparse
import functools
import os
import re
import subprocess
import sys
import tempfile
from collections import defaultdict, namedtuple
from dataclasses import dataclass
from pathlib import Path

sys.path.insert(1, str(Path(__file__).resolve().parents[2]))

from allowed_differences import allowances
from harness import LIBRARY, PATIENCE, SUITES, compile_c, run
from scripted import Kind, variables_for

WRAPPED = ["main", "script_begin", "script_call", "script_call_test", "script_end"]
TESTS = ("a", "b")
# The second test fails, so the first has disturbed everything and has passed.
FLAKE = "b=fail"

Record = namedtuple("Record", "step attempt start items")


@dataclass(frozen=True)
class Difference:
    item: str
    expected: str
    seen: str
    step: str
    attempt: int
    circumstances: frozenset

    allowances = property(lambda self: allowances(self.item, self.circumstances))


@functools.cache
def program(kind):
    probe = compile_c(sorted((SUITES / "probe").glob("*.c")), ["-r"], name="probe.o")
    return kind.link(kind.sources, [probe, "-pthread", "-lm", *(f"-Wl,--wrap={name}" for name in WRAPPED)])


@functools.cache
def all_states(kind):
    with tempfile.TemporaryDirectory() as folder:
        return run([program(kind)], cwd=folder, STATES="list").stdout.split()


def read_records(text):
    records = []
    for block in text.split("@ ")[1:]:
        heading, *lines = block.splitlines()
        step, attempt, start = heading.split()
        records.append(Record(step, int(attempt), int(start), dict(line.partition(" ")[::2] for line in lines)))
    return records


def name_test_fixtures(records):
    """A test's fixtures are called once for each test, so they get its name as well."""
    named = []
    for index, record in enumerate(records):
        around = {"test_setup": records[index:], "test_teardown": records[index::-1]}.get(record.step, [])
        test = next((other.step for other in around if other.step in TESTS and other[1:3] == record[1:3]), None)
        named.append(record._replace(step=f"{record.step} of {test}") if test else record)
    return named


@dataclass
class Probed:
    status: int
    stderr: str
    records: list


@functools.cache
def probe(kind, do, variables, settings=None):
    """`variables` and `settings` are tuples of pairs. Without settings there is no library."""
    library = {} if settings is None else {"LD_PRELOAD": LIBRARY, **dict(settings)}
    given = variables_for(kind, do, {"STARTED_BY": os.getpid(), **dict(variables), **library})
    with tempfile.TemporaryDirectory(prefix="probe.") as name:
        folder = Path(name, "run")
        folder.mkdir()
        process = subprocess.run(
            [program(kind)],
            cwd=folder,
            env={name: str(value) for name, value in given.items()},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=PATIENCE,
            start_new_session=True,
        )
        records = name_test_fixtures(read_records((folder / "probe").read_text()))
    for record in records:
        for name in {"DO", *variables_for(kind, do, library)} - set(kind.variables):
            # These differ on purpose, but the program must see them as they were given.
            if record.items.get(f"variable.{name}") == f"={given[name]}":
                del record.items[f"variable.{name}"]
    return Probed(process.returncode, process.stderr, records)


def circumstances_of(kind, record, earlier, settings, holds_output):
    """The words of the table's column `when` that hold for a record."""
    is_hunt = settings.get("criteria") == "EVERY"
    has_retried = any(other.attempt > 1 for other in [*earlier, record])
    conditions = {
        "always": True,
        "under Check": kind.framework == "check",
        "under CUnit": kind.framework == "cunit",
        "without isolation": settings.get("isolation") == "none",
        "in a hunt": is_hunt,
        "in a whole run": is_hunt and record.attempt > int(settings.get("attempts", 3)),
        "in parallel jobs": "jobs" in settings,
        "after a kept setup": "skip_fixtures" in settings,
        "in parallel jobs after a kept setup": "jobs" in settings and "skip_fixtures" in settings,
        "after a retry from a snapshot": has_retried and record.start == 1 and settings.get("isolation") != "none",
        "after a retry without isolation": has_retried and settings.get("isolation") == "none",
        "after a new start": record.start > 1,
        "while fast-forwarding": record.start > 1 and any(other[:2] == record[:2] for other in earlier),
        "with reports": "report_dir" in settings,
        # Unity's plain output counts as one, since Ceedling reads it.
        "with a machine format on stdout": holds_output or kind.framework == "unity",
    }
    return frozenset(words for words, holds in conditions.items() if holds)


@dataclass
class Comparison:
    run: Probed
    differences: list

    @property
    def forbidden(self):
        return [difference for difference in self.differences if not difference.allowances]

    def __str__(self):
        places = defaultdict(list)
        for found in self.forbidden:
            places[found.item, found.expected, found.seen].append(f"{found.step}@{found.attempt}")
        return "\n".join(
            f"  {item}: bare {expected!r}, seen {seen!r} in {', '.join(steps[:3])}{' ...' * (len(steps) > 3)}"
            for (item, expected, seen), steps in places.items()
        )


def compare(kind, states="", set_up_in="main", do=FLAKE, **options):
    """Holds every record against that of the same step without the library.

    The attempt that fails is held against a bare run that fails there too, and all others against one that passes.
    So whatever differs between two attempts differs from the bare run in at least one of them.
    """
    settings = {name: value for name, value in options.items() if not name.isupper()}
    others = {name: value for name, value in options.items() if name.isupper()}
    variables = tuple({"STATES": states, "SET_UP_IN": set_up_in, **others}.items())
    seen = probe(kind, do, variables, tuple(settings.items()))
    passing, failing = ({r.step: r for r in probe(kind, script, variables).records} for script in ("", do))
    differences = []
    for index, record in enumerate(seen.records):
        earlier = seen.records[:index]
        is_first = record.start == 1 and all(other.attempt == 1 for other in [*earlier, record])
        expected = (failing if is_first and record.step in failing else passing)[record.step].items
        circumstances = circumstances_of(kind, record, earlier, settings, bool(others) or kind.framework == "glib")
        differences += [
            Difference(item, expected.get(item), record.items.get(item), record.step, record.attempt, circumstances)
            for item in sorted({*expected, *record.items})
            if expected.get(item) != record.items.get(item)
        ]
    return Comparison(seen, differences)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("kind", type=Kind, help="a kind from tests/scripted.py, such as cmocka or check-nofork")
    parser.add_argument("settings", nargs="*", help="such as scope=test; a name in capitals is a plain variable")
    parser.add_argument("--states", default="", help="names with commas between them, or `each` for one at a time")
    parser.add_argument("--set-up-in", default="main", help="main (the default), suite_setup or test_setup")
    parser.add_argument("--do", default=FLAKE, help=f"the script (default {FLAKE})")
    options = parser.parse_intermixed_args()
    settings = dict(word.split("=", 1) for word in options.settings)

    def gist(found):
        return found.item, found.expected, found.seen

    common, is_clean = set(), True
    for states in ["", *all_states(options.kind)] if options.states == "each" else [options.states]:
        result = compare(options.kind, states, options.set_up_in, options.do, **settings)
        result.differences = [found for found in result.forbidden if gist(found) not in common]
        common |= set() if states else set(map(gist, result.differences))
        starts = max(record.start for record in result.run.records)
        if result.differences or result.run.status != 0 or starts > 1:
            print(f"{states or 'no state'}: status {result.run.status}, {starts} starts\n{result}".rstrip())
        if result.run.status != 0:
            print(re.sub(r"(?m)^", "    ", result.run.stderr[-400:]))
        is_clean &= not result.differences and result.run.status == 0
    return not is_clean


if __name__ == "__main__":
    sys.exit(main())
