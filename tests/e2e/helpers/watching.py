"""Holds up a run at each of its system calls, which makes "the Nth call" a moment at which to do it harm."""

import contextlib
import fcntl
import functools
import os
import re
import select
import socket
import struct
import time
from collections import namedtuple

from harness import PATIENCE, compile_c
from trouble import Run, naming

# From linux/seccomp.h.
RECEIVE, SEND, CONTINUE = 0xC0502100, 0xC0182101, 1
NOTICE = struct.Struct("QIIiIQ6Q")
REPLY = struct.Struct("QqiI")

HOLD = object()

SystemCall = namedtuple("SystemCall", "index identity process arguments")


@functools.cache
def launcher():
    return compile_c(["trouble/watched.c"], name="watched")


class WatchedRun(Run):
    """`calls` is a kind that watched.c knows. Nothing moves until follow() is called."""

    def __init__(self, folder, kind, calls, **keywords):
        ours, theirs = socket.socketpair()
        with ours:
            with theirs:
                through = [launcher(), calls, theirs.fileno()]
                super().__init__(folder, kind, through, options={"pass_fds": [theirs.fileno()]}, **keywords)
            received = socket.recv_fds(ours, 1, 1)[1]
        assert received, self.finish()
        self.listener = received[0]
        self.watches_opens = calls == "open"
        self.watches_writes = calls == "write"
        self.is_mute = False
        self.seen = 0
        self.left_at_end = None

    def has_loaded_program(self, call):
        with contextlib.suppress(OSError):
            return call.process != self.process.pid or os.readlink(f"/proc/{call.process}/exe").endswith("/tests")
        return False

    def concerns_a_stranger(self, call):
        """These are as many as the machine has processes, and would drown the others."""
        found = self.watches_opens and re.fullmatch(r"/proc/(\d+)/stat", path_named_by(call))
        return bool(found) and not self.owns(found[1])

    def answer(self, call, error=None):
        fcntl.ioctl(self.listener, SEND, REPLY.pack(call.identity, 0, -(error or 0), 0 if error else CONTINUE))

    def excuse_for(self, call, error):
        self.is_mute |= self.watches_writes and path_written_by(call).endswith("/stderr")
        self.excuse = "" if self.is_mute else "repeat: error" if error is HOLD else naming(error)

    def hear_one(self, decide):
        notice = bytearray(NOTICE.size)
        # The caller may have been killed or interrupted at any point.
        with contextlib.suppress(FileNotFoundError):
            fcntl.ioctl(self.listener, RECEIVE, notice)
            identity, process, _, _, _, _, *arguments = NOTICE.unpack(notice)
            call = SystemCall(self.seen, identity, process, arguments)
            error = None
            if (self.seen or self.has_loaded_program(call)) and not self.concerns_a_stranger(call):
                self.seen += 1
                error = decide(call)
            if error is not None:
                self.excuse_for(call, error)
            if error is not HOLD:
                self.answer(call, error)

    def follow(self, decide=lambda call: None):
        """Until no process is left. `decide` returns an error number for a call that is to fail, or HOLD."""
        ending = os.pidfd_open(self.process.pid)
        waiter = select.poll()
        waiter.register(self.listener, select.POLLIN)
        waiter.register(ending, select.POLLIN)
        deadline = time.monotonic() + PATIENCE
        try:
            while True:
                assert time.monotonic() < deadline, f"it hangs, or has left a process\n{self}"
                ready = dict(waiter.poll(1000))
                if ending in ready:
                    waiter.unregister(ending)
                    self.process.wait()
                    self.left_at_end = self.processes()
                if ready.get(self.listener, 0) & select.POLLIN:
                    self.hear_one(decide)
                elif self.status is not None and (self.listener in ready or not self.processes()):
                    return self
        finally:
            os.close(ending)
            os.close(self.listener)

    def assert_nothing_left(self, at_once=True):
        assert not (at_once and self.left_at_end), f"left {self.left_at_end}\n{self}"
        super().assert_nothing_left(at_once)


def path_written_by(call):
    with contextlib.suppress(OSError):
        return os.readlink(f"/proc/{call.process}/fd/{call.arguments[0]}")
    return ""


def read_memory(process, address, length):
    with contextlib.suppress(OSError, OverflowError), open(f"/proc/{process}/mem", "rb", 0) as memory:
        return os.pread(memory.fileno(), length, address)
    return b""


def bytes_written_by(call):
    return read_memory(call.process, *call.arguments[1:3])


def path_named_by(call):
    """For calls that take a path first, or second after a folder."""
    first, second = (read_memory(call.process, address, 4096) for address in call.arguments[:2])
    return os.fsdecode((first or second).partition(b"\0")[0])
