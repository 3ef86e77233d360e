"""Runs a scenario for real and collects what it leaves behind."""

import ctypes
import functools
import hashlib
import json
import os
import select
import signal
import subprocess
import tempfile
import time
from collections import namedtuple
from dataclasses import dataclass
from pathlib import Path

from harness import COMPILED, LIBRARY, PATIENCE, RUN, environment, process_table
from programs import SANITIZERS, program

BASE = environment()
IN_MEMORY = "/dev/shm" if os.access("/dev/shm", os.W_OK) else None
PR_SET_CHILD_SUBREAPER, PR_GET_CHILD_SUBREAPER = 36, 37
TIMED_OUT = 124
GREEN = (0, 77)
LAUNCHER = [RUN, "--junit", "junit.xml", "--html", "report.html"]
# Seconds that what a run leaves behind has to end by itself.
GRACE = PATIENCE / 10
# A healthy step that runs out of time on a busy machine costs a rerun with the next limit.
LIMITS = [0.1, 0.5, 2.5, 10]


class Call(namedtuple("Call", "step turn attempt memory action")):
    token = property(lambda self: f"{self.step}.{self.turn}")

    def __str__(self):
        return f"{self.token}@{self.attempt}<{self.memory}" + ("" if self.action == "pass" else f":{self.action}")


def read_calls(text):
    rows = map(str.split, text.splitlines())
    return [Call(step, int(turn), int(attempt), memory, action) for step, turn, attempt, memory, action in rows]


@dataclass
class Observation:
    status: int  # negative for a signal, None if it never ended
    files: dict
    event_files: list  # the bytes of each
    left_running: int
    limit: float

    starts = property(lambda self: sum(call.step == "before" for call in self.calls))
    stdout = property(lambda self: self.files["stdout"])
    stderr = property(lambda self: self.files["stderr"])

    @functools.cached_property
    def calls(self):
        return read_calls(self.files.get("calls", ""))

    @functools.cached_property
    def events(self):
        return [json.loads(line) for content in self.event_files for line in content.splitlines()]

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
    if not preload or scenario.has_launcher:
        return {}
    return {"LD_PRELOAD": LIBRARY if scenario.has_names else lone_library()}


def command_of(scenario, preload):
    """It runs in a folder where the scenario's name is a link to the program."""
    tool = SANITIZERS[scenario.sanitizer].command if scenario.sanitizer else []
    return [*(LAUNCHER if preload and scenario.has_launcher else []), *tool, f"./{scenario.name}"]


def new_folder():
    return tempfile.TemporaryDirectory(prefix="property.", dir=IN_MEMORY)


def read_text(path):
    if not os.path.isfile(path):
        return ""
    with open(path, "rb", buffering=0) as file:
        return file.read().decode(errors="replace")


def execute(command, folder, variables):
    """Gives the status and the number of processes left running. The output goes to the files stdout and stderr."""
    with open(f"{folder}/stdout", "wb", buffering=0) as stdout, open(f"{folder}/stderr", "wb", buffering=0) as stderr:
        process = subprocess.Popen(
            command,
            cwd=folder,
            env={**BASE, "TMPDIR": folder, "TEMP": folder, **{name: str(value) for name, value in variables.items()}},
            stdin=subprocess.DEVNULL,
            stdout=stdout,
            stderr=stderr,
            process_group=0,
        )
    return wait(process), end_orphans() if adopts_orphans() else 0


def event_files_in(folder):
    return [path.read_bytes() for path in sorted(Path(folder, "events").glob("*.jsonl"))]


def run_once(scenario, preload, limit, before=(), **others):
    """`before` is put in front of the command, and `others` are more variables."""
    with new_folder() as folder:
        os.symlink(program(scenario), f"{folder}/{scenario.name}")
        variables = {**scenario.variables(limit), **preloading(scenario, preload), **others}
        status, left_running = execute([*before, *command_of(scenario, preload)], folder, variables)
        files = {name: read_text(f"{folder}/{name}") for name in os.listdir(folder) if name not in ("events", scenario.name)}
        return Observation(status, files, event_files_in(folder) if preload else [], left_running, limit)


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
