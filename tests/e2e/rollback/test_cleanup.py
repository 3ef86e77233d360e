"""REPEAT_CLEANUP: a command between attempts."""

import os
import signal
import subprocess

import pytest
from scripted import is_alive
from workshop import shop  # noqa: F401

FAILS_TWICE = ["sh echo test >>$SEEN", "1: fail", "2: fail"]


@pytest.mark.parametrize("settings", [{}, {"isolation": "exec"}, {"isolation": "none"}, {"scope": "process"}], ids=str)
def test_runs_between_attempts_and_only_there(shop, settings):
    run = shop.run(TEST=FAILS_TWICE, cleanup="echo $REPEAT_CURRENT_UNIT:$REPEAT_CURRENT_ATTEMPT >>$SEEN", **settings)
    unit = "steps" if "scope" in settings else "group"
    assert run.status == 0, run
    assert shop.seen == ["test", f"{unit}:1", "test", f"{unit}:2", "test"]


def test_does_not_run_after_the_last_attempt(shop):
    run = shop.run(TEST=FAILS_TWICE, cleanup="echo cleanup >>$SEEN", attempts=2)
    assert run.status == 1 and shop.seen == ["test", "cleanup", "test"], run


def test_runs_between_the_attempts_of_a_hunt(shop):
    run = shop.run(TEST="sh echo test >>$SEEN", cleanup="echo cleanup >>$SEEN", criteria="every", attempts=4)
    assert run.status == 0 and shop.seen == ["test", "cleanup"] * 3 + ["test"], run


def test_runs_after_the_files_are_back_and_its_changes_stay(shop):
    test = ["sh touch by-test", "1: fail", "2: fail"]
    run = shop.run(TEST=test, cleanup="test ! -e by-test && touch after-$REPEAT_CURRENT_ATTEMPT", rollback="files")
    assert run.status == 0, run
    assert sorted(shop.files()) == ["after-1", "after-2", "by-test"]


def test_runs_without_the_library_and_keeps_off_stdout(shop):
    command = "echo preload=$LD_PRELOAD; grep -c librepeat.so /proc/$$/maps; true"
    run = shop.run(TEST="1: fail", cleanup=command, preload=False, LD_PRELOAD=f"{shop.library} libm.so.6")
    assert "preload=libm.so.6\n0\n" in run.stderr and "preload" not in run.stdout, run


def test_the_name_of_a_unit_is_never_run(shop):
    program = shop.root / "$(touch injected); a"
    program.write_bytes(shop.run().process.args[-1].read_bytes())
    program.chmod(0o755)
    run = shop.run(program, TEST="1: fail", scope="process", cleanup='echo "$REPEAT_CURRENT_UNIT" >unit')
    assert shop.files() == {"unit": program.name + "\n"}, run


@pytest.mark.parametrize(
    "command, reason", [("exit 3", "ended with status 3"), ("kill -9 $$", "died of signal 9"), ("no-such-command", "127")]
)
def test_when_it_fails_there_is_no_retry(shop, command, reason):
    run = shop.run(TEST=FAILS_TWICE, cleanup=command)
    assert run.status == 1 and shop.seen == ["test"], run
    assert "is not retried: REPEAT_CLEANUP" in run.said and reason in run.said


def test_when_it_fails_a_hunt_does_not_end_green(shop):
    run = shop.run(TEST="sh echo test >>$SEEN", cleanup="false", criteria="every", attempts=5)
    assert run.status != 0 and shop.seen == ["test"] and "REPEAT_CLEANUP" in run.said, run


def test_the_timeout_ends_it_and_all_that_it_started(shop):
    run = shop.run(TEST="1: fail", cleanup="(setsid sleep 1000 & echo $! >>$SEEN); sleep 1000", timeout="1s")
    assert run.status == 1 and "longer than REPEAT_TIMEOUT" in run.said, run
    assert not is_alive(int(shop.seen[0]))


def test_a_signal_ends_it_with_the_run(shop):
    os.mkfifo(shop.root / "started")
    process = shop.start(TEST="1: fail", cleanup="echo $$ >>$SEEN; : >../started; exec sleep 1000")
    subprocess.run(["cat", shop.root / "started"], timeout=60, check=True)
    process.terminate()
    assert shop.finish(process).status == -signal.SIGTERM
    assert not is_alive(int(shop.seen[0]))


@pytest.mark.parametrize("isolation", ["fork", "exec"])
def test_a_service_that_it_starts_lives_on(shop, isolation):
    command = "test -s $SEEN || { sleep 1000 >/dev/null 2>&1 & echo $! >$SEEN; }"
    run = shop.run(TEST=["1: fail", "2: fail", "sh kill $(cat $SEEN)"], cleanup=command, isolation=isolation)
    assert run.status == 0, run
