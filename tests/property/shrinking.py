"""Cuts a failing scenario down to one from which nothing more can be taken."""

from dataclasses import replace
from itertools import islice


def without_each(items):
    for index in range(len(items)):
        yield items[:index] + items[index + 1 :]


def with_each_changed(items, smaller):
    for index, item in enumerate(items):
        for changed in smaller(item):
            yield (*items[:index], changed, *items[index + 1 :])


def smaller_cases(case):
    yield from (replace(case, functions=rest) for rest in without_each(case.functions) if rest)
    yield from (replace(case, outer=rest) for rest in without_each(case.outer))
    yield from (replace(case, inner=rest) for rest in without_each(case.inner))


def smaller_suites(suite):
    yield from (replace(suite, cases=rest) for rest in without_each(suite.cases) if rest)
    yield from (replace(suite, cases=cases) for cases in with_each_changed(suite.cases, smaller_cases))


def simpler_actions(actions):
    return (rest for rest in without_each(actions) if rest)


def smaller(scenario):
    yield from (replace(scenario, suites=rest) for rest in without_each(scenario.suites) if rest)
    hangs = any("hang" in actions for actions in scenario.script.values())
    for name in scenario.settings:
        if not (name == "timeout" and hangs):
            yield replace(scenario, settings={key: value for key, value in scenario.settings.items() if key != name})
    for step, actions in scenario.script.items():
        yield replace(scenario, script={key: value for key, value in scenario.script.items() if key != step})
        yield from (replace(scenario, script={**scenario.script, step: rest}) for rest in simpler_actions(actions))
    yield from (replace(scenario, suites=suites) for suites in with_each_changed(scenario.suites, smaller_suites))
    for step, names in scenario.states.items():
        yield replace(scenario, states={key: value for key, value in scenario.states.items() if key != step})
        yield from (replace(scenario, states={**scenario.states, step: rest}) for rest in simpler_actions(names))
    if scenario.formats:
        yield replace(scenario, formats=())
    for name, plain in [("has_wrapper", False), ("has_launcher", False), ("expectation", ())]:
        if getattr(scenario, name):
            yield replace(scenario, **{name: plain})


def is_valid(scenario):
    settings = scenario.settings
    is_hunt = settings.get("criteria") == "EVERY" or settings.get("until") == "fail"
    if not is_hunt and ("jobs" in settings or "shard" in settings):
        return False
    if scenario.oracle == "loop" and not (is_hunt and "attempts" in settings):
        return False
    if "shuffle" in settings and "seed" not in settings:
        return False
    return settings.get("min_passes", 1) <= settings.get("attempts", 3)


def shrink(scenario, still_fails):
    """One pass over the possible cuts, which is cheap and nearly always enough."""
    index = 0
    while other := next(islice(smaller(scenario), index, None), None):
        if is_valid(other) and still_fails(other):
            scenario = other
        else:
            index += 1
    return scenario
