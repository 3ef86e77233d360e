"""Runs a scenario for real and collects what it leaves behind."""

import ctypes
import functools
import hashlib
import os
import select
import signal
import subprocess
import tempfile
import time
from collections import namedtuple
from dataclasses import dataclass
from pathlib import Path

from harness import COMPILED, LIBRARY, PATIENCE, environment, process_table, read_events
from scenario import program

BASE = environment()
IN_MEMORY = "/dev/shm" if os.access("/dev/shm", os.W_OK) else None
PR_SET_CHILD_SUBREAPER, PR_GET_CHILD_SUBREAPER = 36, 37
TIMED_OUT = 124
# Seconds that what a run leaves behind has to end by itself.
GRACE = PATIENCE / 10
# A healthy step that runs out of time on a busy machine costs a rerun with the next limit.
LIMITS = [0.1, 0.5, 2.5, 10]


class Call(namedtuple("Call", "step turn attempt memory action")):
    token = property(lambda self: f"{self.step}.{self.turn}")

    def __str__(self):
        return f"{self.token}@{self.attempt}<{self.memory}" + ("" if self.action == "pass" else f":{self.action}")


@dataclass
class Observation:
    status: int  # negative for a signal, None if it never ended
    files: dict
    events: list
    left_running: int
    limit: float

    starts = property(lambda self: sum(call.step == "before" for call in self.calls))
    stdout = property(lambda self: self.files["stdout"])
    stderr = property(lambda self: self.files["stderr"])

    @functools.cached_property
    def calls(self):
        rows = map(str.split, self.files.get("calls", "").splitlines())
        return [Call(step, int(turn), int(attempt), memory, action) for step, turn, attempt, memory, action in rows]

    def of_kind(self, kind):
        return [event for event in self.events if event["kind"] == kind]


def adopt_orphans():
    """Makes whatever a run leaves behind a child of this process, which must have no other children."""
    if ctypes.CDLL(None).prctl(PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0) != 0:
        raise OSError("cannot become a subreaper")


def adopts_orphans():
    setting = ctypes.c_int()
    ctypes.CDLL(None).prctl(PR_GET_CHILD_SUBREAPER, ctypes.byref(setting), 0, 0, 0)
    return setting.value != 0


def children():
    return [process for process, (_, parent) in process_table().items() if parent == os.getpid()]


def end_orphans():
    """Returns how many did not end by themselves."""
    deadline, killed = time.monotonic() + GRACE, set()
    try:
        while True:
            if os.waitpid(-1, os.WNOHANG)[0] != 0:
                continue
            if time.monotonic() > deadline:
                for child in children():
                    os.kill(child, signal.SIGKILL)
                    killed.add(child)
            time.sleep(0.002)
    except ChildProcessError:
        return len(killed)


def wait(process):
    handle = os.pidfd_open(process.pid)
    has_ended = select.select([handle], [], [], PATIENCE)[0]
    os.close(handle)
    if not has_ended:
        process.kill()
    status = process.wait()
    return status if has_ended else None


@functools.cache
def lone_library():
    """A copy with no repeat-inspect beside it."""
    content = LIBRARY.read_bytes()
    folder = COMPILED / f"lone-{hashlib.sha256(content).hexdigest()[:16]}"
    if not (folder / LIBRARY.name).exists():
        folder.mkdir(parents=True, exist_ok=True)
        (folder / str(os.getpid())).write_bytes(content)
        (folder / str(os.getpid())).rename(folder / LIBRARY.name)
    return folder / LIBRARY.name


def preloading(scenario, preload):
    return {"LD_PRELOAD": LIBRARY if scenario.has_names else lone_library()} if preload else {}


def run_once(scenario, preload, limit):
    with tempfile.TemporaryDirectory(prefix="property.", dir=IN_MEMORY) as name:
        folder = Path(name)
        variables = {"TMPDIR": folder, "TEMP": folder, **scenario.variables(limit), **preloading(scenario, preload)}
        with open(folder / "stdout", "w") as stdout, open(folder / "stderr", "w") as stderr:
            process = subprocess.Popen(
                [program(scenario.kind)],
                cwd=folder,
                env={**BASE, **{name: str(value) for name, value in variables.items()}},
                stdin=subprocess.DEVNULL,
                stdout=stdout,
                stderr=stderr,
                process_group=0,
            )
        status = wait(process)
        left_running = end_orphans() if adopts_orphans() else 0
        paths = [path for path in folder.iterdir() if path.name != "events"]
        files = {path.name: path.read_text(errors="replace") if path.is_file() else "" for path in paths}
        return Observation(status, files, read_events(folder / "events"), left_running, limit)


def observe(scenario, is_wrong, preload=True):
    """A wrong run that may have been cut short by its time limit counts only if it is wrong with every limit."""
    is_timed = scenario.framework_times_out or "timeout" in scenario.settings
    for limit in LIMITS:
        seen = run_once(scenario, preload, limit)
        if not (is_timed and had_timeout(seen) and is_wrong(seen)):
            break
    return seen


def had_timeout(seen):
    return seen.status == TIMED_OUT or any("timed out" in text or "timeout" in text for text in seen.files.values())
