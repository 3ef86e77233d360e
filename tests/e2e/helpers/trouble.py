"""Starts the program of suites/trouble, watches it while it runs, and holds it to the promises afterwards."""

import contextlib
import errno
import functools
import itertools
import json
import os
import random
import re
import select
import signal
import struct
import subprocess
import time
from collections import namedtuple
from pathlib import Path

import pytest
from harness import CHECK, CMOCKA, LIBRARY, PATIENCE, compile_c, environment
from scripted import MAIN_KINDS

# LIBREPEAT_SWEEP=N tries N times as many seeded cases, and LIBREPEAT_SWEEP_SEED other ones.
SWEEP = int(os.environ.get("LIBREPEAT_SWEEP", "1"))
SWEEP_SEED = os.environ.get("LIBREPEAT_SWEEP_SEED", "")
CANNOT_GO_ON = 70
BAD_INPUT = 2
OVERWRITTEN = "repeat: error: .*overwritten"
FROM_OUTSIDE = [signal.SIGHUP, signal.SIGINT, signal.SIGQUIT, signal.SIGPIPE, signal.SIGTERM]

JOURNAL_HEAD = struct.Struct("6I")
JOURNAL_ENTRY = struct.Struct("2I")
JOURNAL_SIZE = JOURNAL_HEAD.size + 4096 * JOURNAL_ENTRY.size
STATES = {"r": "running", "w": "waiting", "p": "passed", "f": "failed"}

Call = namedtuple("Call", "test state")
Process = namedtuple("Process", "id parent state blocked")

each_kind = pytest.mark.parametrize("kind", MAIN_KINDS, ids=str)

FLAKY = {"A": "fail,pass", "C": "abort,pass"}
HUNT = {"criteria": "EVERY", "attempts": 5}
# One of each way in which the library arranges its processes.
PLOTS = {
    "flaky": FLAKY,
    "broken": {"B": "fail", "report_dir": "events"},
    "reported": {**FLAKY, "scope": "test", "report_dir": "events", "CMOCKA_MESSAGE_OUTPUT": "tap"},
    "exec": {**FLAKY, "isolation": "exec"},
    "process": {**FLAKY, "scope": "process"},
    "none": {"A": "fail,pass", "isolation": "none"},
    "timeout": {"A": "fail,pass", "C": "abort", "timeout": "1h"},
    "hunt": {**HUNT, "report_dir": "events"},
    "jobs": {**HUNT, "C": "pass,fail,pass", "jobs": 2},
}


def naming(error):
    """The excuse of a run in which system calls fail with this error."""
    in_own_words = {errno.ENOMEM: "|out of memory", errno.EMFILE: "|there is no snapshot for another attempt"}
    return f"repeat: .*({os.strerror(error)}{in_own_words.get(error, '')})"


def seeded(*parts):
    return random.Random(" ".join(map(str, [SWEEP_SEED, *parts])))


@functools.cache
def program_for(kind):
    main, flags = ("with_check.c", CHECK) if kind.is_check else ("with_cmocka.c", CMOCKA)
    return compile_c(["trouble/trouble.c", "trouble/scribble.c", f"trouble/{main}"], flags)


def wait_until(condition, context=None):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline, f"waited in vain\n{context}"
        time.sleep(0.002)
    return found


def read_process(number):
    """None once it has ended."""
    try:
        lines = Path(f"/proc/{number}/status").read_text().splitlines()
    except OSError:
        return None
    fields = {name: value.strip() for name, _, value in (line.partition(":") for line in lines)}
    state = fields["State"][0]
    return None if state in "ZX" else Process(number, int(fields["PPid"]), state, int(fields["SigBlk"], 16))


def living(numbers):
    return list(filter(None, map(read_process, numbers)))


def children(parents):
    numbers = []
    for parent in parents:
        with contextlib.suppress(OSError):
            numbers += map(int, Path(f"/proc/{parent.id}/task/{parent.id}/children").read_text().split())
    return living(numbers)


def send(number, signal_number):
    with contextlib.suppress(ProcessLookupError):
        os.kill(number, signal_number)


class Run:
    """
    Lower-case keywords are settings, and upper-case ones variables.
    `through` is put before the command, and `options` are those of Popen.
    `excuse` is for a run that is harmed on purpose: a regex for the reason that the library may give for giving up.
    """

    def __init__(self, folder, kind, through=(), preload=True, options=None, arguments=(), excuse=None, **settings):
        self.folder, self.kind, self.settings = folder, kind, settings
        self.excuse = excuse
        self.remarks = []
        self.is_over = False
        (folder / "tmp").mkdir(parents=True)
        (folder / "journal.gcda").write_bytes(bytes(JOURNAL_SIZE))
        variables = {name if name.isupper() else f"REPEAT_{name.upper()}": value for name, value in settings.items()}
        preloading = [f"LD_PRELOAD={LIBRARY}"] if preload else []
        command = [*through, "env", "--default-signal", *preloading, program_for(kind), *arguments]
        with open(folder / "stdout", "w") as stdout, open(folder / "stderr", "w") as stderr:
            usual = {"stdin": subprocess.DEVNULL, "stdout": stdout, "stderr": stderr, "start_new_session": True}
            self.process = subprocess.Popen(
                list(map(str, command)),
                cwd=folder,
                env=environment(**{"TMPDIR": folder / "tmp", "LC_ALL": "C", **kind.variables, **variables}),
                **{**usual, **(options or {})},
            )

    status = property(lambda self: self.process.returncode)
    stdout = property(lambda self: (self.folder / "stdout").read_text(errors="replace"))
    stderr = property(lambda self: (self.folder / "stderr").read_text(errors="replace"))

    @property
    def calls(self):
        journal = (self.folder / "journal.gcda").read_bytes()
        entries = JOURNAL_ENTRY.iter_unpack(journal[JOURNAL_HEAD.size :])
        listed = itertools.islice(entries, JOURNAL_HEAD.unpack_from(journal)[1])
        return [Call(chr(test), STATES[chr(state)]) for test, state in listed if test]

    @property
    def stray_writes(self):
        return JOURNAL_HEAD.unpack_from((self.folder / "journal.gcda").read_bytes())[2]

    def states(self, test):
        return [call.state for call in self.calls if call.test == test]

    def await_waiting(self, count=1):
        wait_until(lambda: sum(call.state == "waiting" for call in self.calls) >= count, self)

    def release(self):
        with open(self.folder / "journal.gcda", "r+b") as journal:
            journal.write(struct.pack("I", 1))

    def events(self, may_be_cut=False):
        events = []
        for path in self.folder.glob("events/*.jsonl"):
            *lines, rest = path.read_bytes().split(b"\n")
            assert may_be_cut or not rest, self
            events += map(json.loads, lines)
        return events

    def owns(self, process):
        """No other process has the run's folder as its own."""
        with contextlib.suppress(OSError):
            return os.readlink(f"/proc/{process}/cwd") == str(self.folder)
        return False

    def processes(self):
        return living(int(name) for name in os.listdir("/proc") if name.isdigit() and self.owns(name))

    def in_role(self, role):
        """The processes that are now the guard, the supervisor, the program, a snapshot, an attempt or a child."""
        roles = {"guard": living([self.process.pid] if self.status is None else [])}
        roles["supervisor"] = children(roles["guard"])
        below = children(roles["supervisor"])
        roles["snapshot"] = [process for process in below if process.blocked >> (signal.SIGTERM - 1) & 1]
        roles["program"] = [process for process in below if process not in roles["snapshot"]]
        roles["attempt"] = children(roles["snapshot"])
        roles["child"] = children(roles["program"] + roles["attempt"])
        return [process.id for process in roles[role]]

    def finish(self):
        if self.status is None:
            ending = os.pidfd_open(self.process.pid)
            has_ended = select.select([ending], [], [], PATIENCE)[0]
            os.close(ending)
            assert has_ended, f"it hangs\n{self}"
            self.process.wait()
        return self

    def has_earned_green(self, is_bare=False):
        if self.settings.get("criteria") == "EVERY" and not is_bare:
            passes = min(self.states(test).count("passed") for test in "abc")
            return passes >= self.settings.get("attempts", 1) and all(call.state == "passed" for call in self.calls)
        return all("passed" in self.states(test) for test in "abc")

    def assert_honest(self, may_be_cut=False):
        statuses = [event["status"] for event in self.events(may_be_cut) if event["kind"] == "runEnded"]
        # A program that a fault kept the library out of has said so, and then ran as it does bare.
        is_bare = self.remarks and re.search("cannot be preloaded|so it runs unchanged", self.stderr)
        if {0, 77} & {self.status, *statuses}:
            assert self.has_earned_green(is_bare), f"a false green\n{self}"

    def assert_nothing_left(self, at_once=True):
        """What has lost the process that would have waited for it is gone only a little later."""
        if not at_once:
            wait_until(lambda: not self.processes(), self)
        assert not self.processes(), self
        assert not os.listdir(self.folder / "tmp"), self
        self.is_over = True

    def has_used_all_attempts(self):
        attempts = self.settings.get("attempts", 3)
        if self.settings.get("criteria") == "EVERY":
            return len(self.states("a")) >= attempts or "duration" in self.settings
        return sum(call.state != "passed" for call in self.calls) >= attempts

    def assert_did_its_work(self):
        """A run is red only for a reason: its tests, a signal, bad input, or harm that it names."""
        if self.status == 0 or -self.status in FROM_OUTSIDE:
            return
        if self.status == CANNOT_GO_ON:
            assert self.excuse is not None and re.search(self.excuse, self.stderr), f"it gave up\n{self}"
        elif self.status == BAD_INPUT and not self.calls and self.excuse is None:
            assert "repeat: " in self.stderr, f"it gave no reason\n{self}"
        elif self.excuse is None:
            assert self.has_used_all_attempts(), f"it is red with attempts left\n{self}"
            assert not self.has_earned_green(), f"a false red\n{self}"

    def assert_sound(self):
        self.finish().assert_honest()
        self.assert_did_its_work()
        self.assert_nothing_left()
        return self

    def clean_up(self):
        while not self.is_over and (left := self.processes()):
            for process in left:
                send(process.id, signal.SIGKILL)
        self.process.wait()

    def __repr__(self):
        calls = " ".join(f"{call.test}:{call.state}" for call in self.calls[:40])
        facts = [f"{self.kind} {self.settings}", *self.remarks, f"status {self.status}", calls, self.processes()]
        return "\n".join(map(str, [*facts, self.stdout[-1500:], self.stderr[-3000:]]))


@pytest.fixture
def start(tmp_path):
    """Starts runs, and ends whatever they have left when the test is over."""
    runs = []

    def start_run(kind, maker=Run, **keywords):
        runs.append(maker(tmp_path.resolve() / f"run{len(runs)}", kind, **keywords))
        return runs[-1]

    yield start_run
    for run in runs:
        run.clean_up()
