"""The process of a test program as the model sees it: its calls, its memory and its death."""

import signal
from collections import Counter
from contextlib import contextmanager
from dataclasses import dataclass, replace

from observation import Call
from scenario import HARMLESS

ANY = "?"  # a memory that the model cannot know
ASSERTIONS = ("fail", "flake")
SIGNALS = {"segv": signal.SIGSEGV, "abort": signal.SIGABRT}


class Unpredictable(Exception):
    """The outcome depends on something that no document settles, such as a race."""


@dataclass(frozen=True)
class Outcome:
    result: str = "passed"
    culprit: Call = None
    marks: tuple = ()  # texts that the message must hold
    is_counted: bool = True
    is_in_setup: bool = False  # Check without fork then reports it under the name checked_setup
    left_early: bool = False  # a pass to Check, which does not make up for a failure

    failed = property(lambda self: self.result not in ("passed", "skipped") and self.is_counted)


PASSED = Outcome()


def marks_of(call):
    return (f"<{call.action} {call.token}>",) if call.action in ASSERTIONS else ()


class Death(Exception):
    """The process ends in a step. `status` is negative for a signal and None for a hang.

    `assertion` is the outcome of the step, where the framework ends the process for a failed one.
    """

    test = case = None
    follows_failure = False

    def __init__(self, call, status=None, assertion=None):
        self.call = call
        self.assertion = assertion
        self.status = status
        if call.action in SIGNALS:
            self.status = -SIGNALS[call.action]
        elif "exit" in call.action:
            self.status = int(call.action.partition("exit")[2])

    @property
    def outcome(self):
        result = "timeout" if self.status is None else "crash" if self.status < 0 else "error"
        return self.assertion or Outcome(result, self.call, marks_of(self.call))


@contextmanager
def noting(has_failed):
    """For the teardown of a test."""
    try:
        yield
    except Death as death:
        death.follows_failure = has_failed
        raise


@dataclass(frozen=True)
class Memory:
    """All that a snapshot would hold."""

    latest: str = "nothing"
    path: tuple = ()  # the calls that led here, those of Check's children too
    leftover: Call = None  # a skip or failure that the framework will pin on a later step


class Machine:
    def __init__(self, scenario):
        self.scenario = scenario
        self.calls = []
        self.turns = Counter()
        self.attempt = 1
        self.tests = {test.step for test in scenario.tests()}
        self.has_left_something = False
        self.has_uncounted_runs = False
        self.memory = Memory()

    def record(self, step, attempt, latest):
        self.turns[step] += 1
        turn = attempt if self.scenario.by_attempt else self.turns[step]
        self.calls.append(Call(step, turn, attempt, latest, self.scenario.action(step, turn)))
        return self.calls[-1]

    def call(self, step, survives=()):
        call = self.record(step, self.attempt, self.memory.latest)
        self.memory = replace(self.memory, latest=call.token, path=(*self.memory.path, call))
        if call.action not in (*HARMLESS, *ASSERTIONS, "skip", "refuse", *survives):
            raise Death(call)
        return call

    def leave(self, call):
        """Swaps the leftover."""
        self.has_left_something |= call is not None and call.step not in self.tests
        earlier, self.memory = self.memory.leftover, replace(self.memory, leftover=call)
        return earlier

    def forget(self):
        """The program goes on in whichever of its parallel attempts ends last."""
        if self.has_left_something:
            raise Unpredictable("which parallel attempt goes on")
        self.memory = replace(self.memory, latest=ANY)

    def replay(self, memory):
        """A new image runs up to where `memory` was."""
        if "jobs" in self.scenario.settings:
            raise Unpredictable("which parallel attempt goes on")
        renamed, path = {"nothing": "nothing"}, []
        for old in memory.path:
            path.append(self.record(old.step, old.attempt, renamed[old.memory]))
            renamed[old.token] = path[-1].token
            if path[-1].action != old.action and not {path[-1].action, old.action} <= set(HARMLESS):
                raise Unpredictable("a step behaves differently in a new image")
        leftover = dict(zip(memory.path, path)).get(memory.leftover, memory.leftover)
        self.memory = Memory(renamed[memory.latest], tuple(path), leftover)
