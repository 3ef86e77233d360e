"""Runs the generated cases of a range of seeds and prints those that go wrong.

    LIBREPEAT_BUILD=build /usr/bin/python3 tests/property/explore.py 0 20000
"""

import argparse
import contextlib
import shlex
import sys
from collections import Counter, defaultdict
from itertools import groupby
from pathlib import Path

sys.path.insert(1, str(Path(__file__).resolve().parent.parent))

import agreement
import differential
import invariants
from comparison import differences
from differential_generator import DifferentialGenerator
from drivers import DRIVERS
from generator import KINDS, Generator
from machine import Unpredictable
from observation import LIMITS, adopt_orphans, command_of, observe, preloading
from programs import program
from shrinking import shrink

# How many of each 2,000 seeds a family has, in this order. Neighbours share the starts of a driver.
FAMILIES = {"model": 1500, "retry": 260, "hunt": 40, "ctest": 100, "prove": 25, "automake": 25, "meson": 50}
FAMILY_OF = [name for name, count in FAMILIES.items() for _ in range(count)]


def family_of(seed):
    return FAMILY_OF[seed % len(FAMILY_OF)]


def generate(seed, kinds=KINDS):
    family = family_of(seed)
    if family == "model":
        return Generator(seed, kinds).scenario()
    generator = DifferentialGenerator(seed, kinds)
    if family in DRIVERS:
        return generator.driven(family, seed // len(FAMILY_OF) % 2 == 0, kinds)
    return generator.retry() if family == "retry" else generator.hunt()


def against_model(scenarios, is_bare, tally):
    def judge(scenario, seen, tally):
        found = list((invariants.state_goes_with_memory if is_bare else invariants.violations)(scenario, seen))
        try:
            found += differences(scenario, seen, is_bare)
            tally["compared with the model"] += 1
        except Unpredictable as reason:
            tally[f"held to the invariants only: {reason}"] += 1
        # In case it does not happen again.
        return found and [*found[:3], f"status {seen.status}, stderr ends {seen.stderr[-300:]!r}"]

    runs = []
    for scenario in scenarios:
        seen = observe(scenario, lambda seen: judge(scenario, seen, Counter()), preload=not is_bare)
        runs.append((scenario, seen))
        yield from ((scenario.name, fault) for fault in judge(scenario, seen, tally))
    yield from agreement.of_single_runs([] if is_bare else runs)


def faults_of(scenarios, is_bare, tally):
    """For scenarios of one family. Gives the faults by the name of the scenario."""
    if scenarios[0].oracle == "model":
        found = against_model(scenarios, is_bare, tally)
    elif scenarios[0].oracle == "loop":
        found = differential.hunts(scenarios, tally)
    else:
        found = (differential.under_driver if scenarios[0].driver else differential.without_driver)(scenarios, tally)
    faults = defaultdict(list)
    for name, fault in found:
        faults[name].append(fault)
    return faults


def topic(faults):
    return faults[0].partition("\n")[0].partition(":")[0] if faults else None


def command(scenario, is_bare):
    variables = {**scenario.variables(LIMITS[1]), **preloading(scenario, not is_bare)}
    words = [f"{name}={shlex.quote(str(value))}" for name, value in variables.items()]
    words += map(str, command_of(scenario, not is_bare))
    link = f"ln -s {shlex.quote(str(program(scenario)))} {scenario.name}"
    return f'(cd "$(mktemp -d)" && {link} && {" ".join(words)}; echo $?; cat calls)'


def features(scenario):
    yield f"of {scenario.kind.framework if scenario.has_framework else 'no framework'}"
    if scenario.states:
        yield "holding more than memory"
    if scenario.sanitizer:
        yield from ["with a sanitizer", f"with {scenario.sanitizer}"]
    if any(action in differential.EXIT_CHECKS for actions in scenario.script.values() for action in actions):
        yield "with a check at exit"
    if scenario.marker:
        yield "depending on a file"
    if scenario.driver:
        yield f"under {scenario.driver}"
        yield from [f"with {name}" for name in scenario.expectation[:1]]
        yield from ["read as TAP"] * scenario.prints_tap + ["behind a wrapper"] * scenario.has_wrapper


def explain(seed, scenario, faults, options):
    def faults_alone(other):
        return faults_of([other], options.bare, Counter())[other.name]

    if options.shrink:
        small = shrink(scenario, lambda other: topic(faults_alone(other)) == topic(faults))
        if again := faults_alone(small):
            scenario, faults = small, again
    about = ", ".join([*features(scenario), *scenario.expectation[1:]])
    print(f"seed {seed} ({about}): {command(scenario, options.bare)}", *faults[:4], sep="\n  ", flush=True)


def batches(seeds):
    """Those that are run together, and judged when all have run."""
    for _, batch in groupby(seeds, lambda seed: (family_of(seed), seed // 100)):
        yield list(batch)


def explore(options, tally):
    seeds = range(options.first, options.first + 1 if options.end is None else options.end, options.step)
    families = ["model"] if options.bare else options.families
    for batch in batches(seed for seed in seeds if family_of(seed) in families):
        scenarios = {seed: generate(seed, options.kinds) for seed in batch}
        scenarios = {seed: each for seed, each in scenarios.items() if not (options.bare and "timeout" in each.settings)}
        faults = faults_of(list(scenarios.values()), options.bare, tally) if scenarios else {}
        for seed, scenario in scenarios.items():
            tally.update(["cases", *features(scenario)])
            if scenario.name in faults:
                tally["failing"] += 1
                explain(seed, scenario, faults[scenario.name], options)
            if tally["failing"] == options.most:
                return
            if tally["cases"] % 500 == 0:
                print(f"{tally['cases']} cases so far, {tally['failing']} failing", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("first", type=int, help="the first seed")
    parser.add_argument("end", type=int, nargs="?", help="the seed after the last; by default only the first is run")
    parser.add_argument("--bare", action="store_true", help="check the model of the frameworks, without the library")
    parser.add_argument("--families", nargs="+", default=FAMILIES, choices=FAMILIES, help="leave out other seeds")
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
