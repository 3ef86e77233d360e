"""The frameworks' machine formats in one form, a list of entries, and how two such lists are compared."""

import re
from collections import namedtuple

# `result` is passed, failed or skipped. `message` is None where the format has none.
Entry = namedtuple("Entry", "name result message")


def plain(stdout):
    return re.sub(r"# call \S+\n", "", stdout)


def subunit(text):
    results = {"success": "passed", "skip": "skipped", "failure": "failed", "error": "failed"}
    pattern = r"^test: \S+\n(success|skip|failure|error): (\S+)(.*\n(?:(?!test: |error: ).*\n)*)"
    return [Entry(name, results[verb], message) for verb, name, message in re.findall(pattern, plain(text), re.M)]


def differ(what, expected, seen):
    if expected != seen:
        yield f"{what}\n    expected {expected}\n    seen     {seen}"


def same_entries(what, expected, found, in_order):
    order = list if in_order else sorted
    ran = [[entry[:2] for entry in entries if entry.result != "skipped"] for entries in (expected, found)]
    if found_wrong := list(differ(what, *map(order, ran))):
        yield from found_wrong
        return
    for name, result, marks in expected:
        messages = [entry.message for entry in found if entry[:2] == (name, result)]
        if not any(all(mark in message for mark in marks) for message in messages):
            yield f"{what}: {name} is not {result} with {marks}: {messages}"


def without_timings(text):
    return re.sub(r'time="[^"]*"|<(duration|datetime)>[^<]*', "", text)
