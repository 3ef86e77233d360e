"""Runs the generated cases of a range of seeds and prints those that go wrong.

    LIBREPEAT_BUILD=build /usr/bin/python3 tests/property/explore.py 0 20000
"""

import argparse
import contextlib
import shlex
import sys
from collections import Counter
from pathlib import Path

sys.path.insert(1, str(Path(__file__).resolve().parent.parent))

import invariants
from comparison import differences
from machine import Unpredictable
from generator import KINDS, generate
from observation import LIMITS, adopt_orphans, observe, preloading
from scenario import program
from shrinking import shrink


def faults_of(scenario, is_bare, tally):
    def judge(seen, tally):
        found = list((invariants.state_goes_with_memory if is_bare else invariants.violations)(scenario, seen))
        try:
            found += differences(scenario, seen, is_bare)
            tally["compared with the model"] += 1
        except Unpredictable as reason:
            tally[f"held to the invariants only: {reason}"] += 1
        # In case it does not happen again.
        return found and [*found[:3], f"status {seen.status}, stderr ends {seen.stderr[-300:]!r}"]

    return judge(observe(scenario, lambda seen: judge(seen, Counter()), preload=not is_bare), tally)


def topic(faults):
    return faults[0].partition("\n")[0].partition(":")[0] if faults else None


def command(scenario, is_bare):
    variables = {**scenario.variables(LIMITS[1]), **preloading(scenario, not is_bare)}
    words = [f"{name}={shlex.quote(str(value))}" for name, value in variables.items()]
    return f'(cd "$(mktemp -d)" && {" ".join(words)} {shlex.quote(str(program(scenario.kind)))}; echo $?; cat calls)'


def explain(seed, scenario, faults, options):
    if options.shrink:
        small = shrink(scenario, lambda other: topic(faults_of(other, options.bare, Counter())) == topic(faults))
        if again := faults_of(small, options.bare, Counter()):
            scenario, faults = small, again
    print(f"seed {seed} ({scenario.kind}): {command(scenario, options.bare)}", *faults, sep="\n  ", flush=True)


def explore(options, tally):
    for seed in range(options.first, options.first + 1 if options.end is None else options.end, options.step):
        scenario = generate(seed, options.kinds)
        if options.bare and "timeout" in scenario.settings:
            continue
        tally["cases"] += 1
        tally[f"of {scenario.kind.framework}"] += 1
        tally["holding more than memory"] += bool(scenario.states)
        if faults := faults_of(scenario, options.bare, tally):
            tally["failing"] += 1
            explain(seed, scenario, faults, options)
        if tally["cases"] % 500 == 0:
            print(f"{tally['cases']} cases so far, {tally['failing']} failing", flush=True)
        if tally["failing"] == options.most:
            break


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("first", type=int, help="the first seed")
    parser.add_argument("end", type=int, nargs="?", help="the seed after the last; by default only the first is run")
    parser.add_argument("--bare", action="store_true", help="check the model of the frameworks, without the library")
    parser.add_argument("--kinds", nargs="+", default=KINDS, help="use only these; seeds then give other suites")
    parser.add_argument("--step", type=int, default=1, help="run every Nth seed, to share a range among processes")
    parser.add_argument("--no-shrink", dest="shrink", action="store_false", help="print failing cases as they are")
    parser.add_argument("--most", type=int, default=10, help="stop after this many failing cases (default 10)")
    options = parser.parse_args()

    adopt_orphans()
    tally = Counter(cases=0, failing=0)
    with contextlib.suppress(KeyboardInterrupt):
        explore(options, tally)
    for name, count in sorted(tally.items(), key=lambda entry: -entry[1]):
        print(f"{count:7} {name}")
    return tally["failing"] > 0


if __name__ == "__main__":
    sys.exit(main())
