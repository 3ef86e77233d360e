"""Output that leads nowhere: closed, full, with no reader, or with one that has stopped reading."""

import fcntl
import os
import signal
import struct
import termios

import pytest
from scripted import CMOCKA_KIND
from trouble import HUNT, PLOTS, each_kind, send, start, wait_until

PRINTING = {"B": "print+flush"}


def redirected(redirection):
    return ["sh", "-c", f'exec "$@" {redirection}', "sh"]


@pytest.fixture
def abandoned_pipe():
    reader, writer = os.pipe()
    os.close(reader)
    yield writer
    os.close(writer)


@each_kind
@pytest.mark.parametrize("redirection", [">&-", "2>&-", "<&- >&- 2>&-", ">/dev/full 2>&1"])
def test_closed_or_full_streams_change_no_verdict(start, kind, redirection):
    # With stdout closed, Check's own result file takes its number and is spoilt by what is printed.
    works_bare = start(kind, through=redirected(redirection), preload=False, **PRINTING).finish().status == 0
    assert works_bare or (kind.is_check and ">&-" in redirection.split())
    for plot in ["flaky", "broken", "reported", "exec", "hunt", "jobs"]:
        settings = {**PRINTING, **PLOTS[plot], "report_dir": "events"}
        run = start(kind, through=redirected(redirection), excuse=None if works_bare else "", **settings).assert_sound()
        if works_bare:
            assert (run.status == 0) == (plot not in ("broken", "jobs")), run
        assert run.events()[-1]["kind"] == "runEnded", run


@each_kind
@pytest.mark.parametrize("settings", [{}, {"report_dir": "events"}, HUNT], ids=["plain", "reported", "hunt"])
def test_a_stdout_with_no_reader_ends_the_program_as_it_does_bare(start, kind, abandoned_pipe, settings):
    streams = {"stdout": abandoned_pipe}
    bare = start(kind, preload=False, options=streams).finish()
    assert start(kind, options=streams, **settings).assert_sound().status == bare.status == -signal.SIGPIPE


def test_a_held_stream_comes_back_with_the_offset_that_its_caller_shares(play):
    trace = ["strace", "-f", "-qq", "-y", "-e", "trace=write", "-o", "trace"]
    command = [*trace, "sh", "-c", '{ "$0"; echo end; } >out 2>&1', CMOCKA_KIND.program]
    variables = {"command": command, "CMOCKA_MESSAGE_OUTPUT": "TAP"}
    ran, bare = play(CMOCKA_KIND, "after=print", **variables), play.bare(CMOCKA_KIND, "after=print", **variables)
    assert ran.lines("out") == bare.lines("out") and bare.lines("out")[-2:] == ["after prints in call 1", "end"], ran
    (last_write,) = [line for line in ran.lines("trace") if "write(" in line and "after prints" in line]
    assert "/out>" in last_write


@pytest.mark.parametrize("isolation", ["fork", "exec", "none"])
def test_our_own_lines_never_raise_sigpipe(start, abandoned_pipe, isolation):
    settings = {"isolation": isolation, "verbose": 1, "CMOCKA_MESSAGE_OUTPUT": "tap", "REPEAT_UNHEARD_OF": 1}
    assert "warning" in start(CMOCKA_KIND, **settings).finish().stderr
    assert start(CMOCKA_KIND, options={"stderr": abandoned_pipe}, **settings).assert_sound().status == 0


@each_kind
def test_a_reader_that_leaves_stops_a_test_that_prints_for_ever(start, kind):
    reader, writer = os.pipe()
    run = start(kind, options={"stdout": writer}, A="flood", report_dir="events")
    os.close(writer)
    run.await_waiting()
    os.close(reader)
    assert run.assert_sound().status == -signal.SIGPIPE, run


def is_stuck(process, reader):
    waiting = struct.unpack("i", fcntl.ioctl(reader, termios.FIONREAD, bytes(4)))[0]
    with open(f"/proc/{process}/syscall") as call:
        return waiting > 0 and call.read().split()[1:2] == ["0x1"]


@pytest.mark.parametrize(
    "role, number", [("guard", signal.SIGTERM), ("supervisor", signal.SIGTERM), ("guard", signal.SIGKILL)]
)
def test_a_reader_that_has_stopped_reading_cannot_hold_up_the_end(start, role, number):
    reader, writer = os.pipe()
    with open(reader), open(writer, "w"):
        run = start(CMOCKA_KIND, options={"stdout": writer, "stderr": writer}, A="flood", report_dir="events")
        run.await_waiting()
        (supervisor,) = run.in_role("supervisor")
        wait_until(lambda: is_stuck(supervisor, reader), run)
        send(run.in_role(role)[0], number)
        run.finish().assert_nothing_left(at_once=number != signal.SIGKILL)
    assert run.status == -number, run
    if role == "supervisor":
        assert run.events()[-1]["signal"] == number
