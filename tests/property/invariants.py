"""What must hold in every run, judged from the calls alone and with no model. Each function yields what is wrong."""

import re
from collections import Counter

from allowed_differences import allowances
from machine import ASSERTIONS
from observation import GREEN, run_once
from reports import without_timings
from scenario import HARMLESS, QUIET_EXITS

OWN_FILES = re.compile(
    r"calls|results|changed|input|listed|marker|stdout|stderr|junit\.xml|report\.html"
    r"|(tap|xml|log)\.(\d+|all)(-Results\.xml)?"
)


def is_failure(scenario, call):
    if call.action in (*HARMLESS, *QUIET_EXITS):
        return False
    if call.action == "skip":
        return call.step.startswith("setup")
    if any(call.step == pair.teardown for case in scenario.cases for pair in case.outer):
        return call.action not in scenario.framework.ignored_in_suite_teardown(scenario.kind)
    return True


def makes_up_for(scenario, call):
    return call.action in HARMLESS or (call.step.startswith("teardown") and not is_failure(scenario, call))


def is_muted(scenario, call, calls):
    follows_skip = any(other.token == call.memory and other.action == "skip" for other in calls)
    is_teardown_assertion = call.step.startswith("teardown") and call.action in ASSERTIONS
    return scenario.framework.skip_mutes_assertions and follows_skip and is_teardown_assertion


def red_is_never_hidden(scenario, seen):
    if seen.status not in GREEN:
        return
    settings, calls = scenario.settings, seen.calls
    all_must_pass = settings.get("criteria") == "EVERY" or "fail" in (settings.get("until"), settings.get("flaky"))
    # A new image calls earlier steps again, which is no attempt at them.
    has_replays = settings.get("scope") != "process" and seen.starts > 1 and not scenario.by_attempt
    tests = {test.step for test in scenario.tests()}
    outer = {step for case in scenario.cases for pair in case.outer for step in (pair.setup, pair.teardown)}
    outside_units = outer if settings.get("scope") == "test" else ()
    for index, call in enumerate(calls):
        earlier = [other for other in calls[:index] if other.step == call.step]
        has_left_early = any(other.attempt == call.attempt and other.action in ("skip", *QUIET_EXITS) for other in earlier)
        if has_replays and call.step in tests and has_left_early:
            continue
        is_final = call.step in outside_units and not earlier
        others = [] if is_final else calls if has_replays else [] if all_must_pass else calls[index + 1 :]
        is_made_up_for = any(other.step == call.step and makes_up_for(scenario, other) for other in others)
        if is_failure(scenario, call) and not is_made_up_for and not is_muted(scenario, call, calls):
            yield f"false green: status {seen.status} although {call} stands"
    if not ({"only", "shard"} & set(settings) or any(call.action in QUIET_EXITS for call in calls)):
        for step in tests - {call.step for call in calls}:
            yield f"false green: status {seen.status} although {step} never ran"


def green_stays_green(scenario, seen):
    settings = scenario.settings
    repeats = settings.get("criteria") == "EVERY" or settings.get("until") == "fail" or "min_passes" in settings
    if repeats or {"only", "shuffle"} & set(settings) or any(call.action not in HARMLESS for call in seen.calls):
        return
    bare = run_once(scenario, False, seen.limit)
    if seen.status != bare.status:
        yield f"unlike the bare run: status {seen.status} for {bare.status}"
    for name in sorted({*seen.files, *bare.files}):
        ours, theirs = (without_timings(run.files.get(name, "missing")) for run in (seen, bare))
        if name == "stderr" and ({"verbose", "skip_fixtures"} & set(settings) or not scenario.has_names):
            ours = re.sub(r"repeat: .*\n", "", ours)
        if name == "calls" and "skip_fixtures" in settings and scenario.kind.forks:
            # A checked setup that is run once cannot be in the test's child, so the runner remembers it.
            ours, theirs = ([call.token for call in run.calls] for run in (seen, bare))
        if name in ("input", "listed") and "skip_fixtures" in settings and scenario.kind.forks:
            continue  # These belong to states, which a setup in Check's child does not make.
        if name == "stdout" and scenario.framework.runs_before_heading(scenario):
            ours, theirs = sorted(ours.splitlines()), sorted(theirs.splitlines())
        if ours != theirs:
            yield f"unlike the bare run: {name}\n    bare {theirs!r}\n    seen {ours!r}"


def nothing_is_left(scenario, seen):
    if seen.status is None:
        yield "the run never ended"
    if seen.left_running:
        yield f"left behind: {seen.left_running} processes"
    for name, contents in seen.files.items():
        # A job can be killed between Check's making its temporary file and deleting it.
        is_checks = "jobs" in scenario.settings and name.startswith("check_") and not contents
        if not OWN_FILES.fullmatch(name) and not is_checks:
            yield f"left behind: {name}"


def nothing_is_doubled(scenario, seen):
    made = Counter(call.token for call in seen.calls)
    for token in Counter(re.findall(r"^# call (\S+)$", seen.stdout, re.M)) - made:
        yield f"doubled: the output of {token}"
    steps = Counter(call.step for call in seen.calls)
    for step in [] if scenario.settings.get("scope") == "process" else ["after", "atexit"]:
        if steps[step] > 1:
            yield f"doubled: {step} ran {steps[step]} times"


def state_goes_with_memory(scenario, seen):
    """Each step finds the rest of the process as the step before it, by the same memory, left it."""
    circumstances = ["always", "after a retry from a snapshot", "after a new start"]
    circumstances += ["in parallel jobs"] * ("jobs" in scenario.settings)
    circumstances += ["after a kept setup"] * ("skip_fixtures" in scenario.settings)
    if {"jobs", "skip_fixtures"} <= set(scenario.settings):
        circumstances.append("in parallel jobs after a kept setup")
    # A child may be a server, which all attempts share with the descriptors that could lead to it.
    has_child = any(re.search("child|zombie", name) for names in scenario.states.values() for name in names)
    if has_child and "skip_fixtures" in scenario.settings and {"jobs", "until"} & set(scenario.settings):
        return
    for line in seen.files.get("changed", "").splitlines():
        item = line.split()[2]
        # Files are undone, and so moved aside or rewound, while this process goes on with them open.
        is_undone = scenario.settings.get("isolation") == "none" and re.fullmatch(r"descriptor\.\d+\.(name|offset)", item)
        if not is_undone and not allowances(item, circumstances):
            yield f"state: {line}"


def events_agree(scenario, seen):
    if not scenario.has_events or seen.status is None:
        return
    ends = ["runStarted", "runEnded"]
    kinds = [event["kind"] for event in seen.events]
    if kinds[:1] + kinds[-1:] != ends or [kind for kind in kinds if kind in ends] != ends:
        yield f"events: not one whole run: {kinds}"
    elif seen.events[-1]["status"] != (seen.status if seen.status >= 0 else 128 - seen.status):
        yield f"events: runEnded has {seen.events[-1]['status']} for status {seen.status}"
    if seen.status in GREEN and any(event["red"] for event in seen.of_kind("verdict")):
        yield f"false green: status {seen.status} with a red verdict"


def violations(scenario, seen):
    promises = [red_is_never_hidden, green_stays_green, state_goes_with_memory]
    for check in [*promises, nothing_is_left, nothing_is_doubled, events_agree]:
        yield from check(scenario, seen)
