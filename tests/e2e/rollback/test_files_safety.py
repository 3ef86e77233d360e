"""REPEAT_ROLLBACK=files loses nothing: other processes, links, limits, a full disk and kills."""

import os
import shutil
import signal
import subprocess

import pytest
from harness import INSPECT, compile_c, run as run_command
from workshop import BOTH_USERS, shop  # noqa: F401

FILES = {"rollback": "files", "scope": "test"}
KEPT_SETUP = {"rollback": "files", "skip_fixtures": "setup"}
MEBIBYTE = 1 << 20


def beside(shop, before, outsider, after=(), setup=""):
    """Runs a command of another process in the middle of the first attempt, which then fails."""
    steps = [*before, shop.pause_step(), *after, "fail"]
    process = shop.start(SETUP=setup, TEST=[f"1: {step}" for step in steps], **FILES)
    with shop.paused():
        subprocess.run(outsider, shell=True, cwd=shop.work, check=True)
    run = shop.finish(process)
    assert run.status == 0, run
    return run


def test_the_files_of_others_are_not_touched(shop):
    shop.write("theirs", "old")
    run = beside(shop, ["sh echo 1 >ours"], "echo 2 >theirs; echo 3 >new")
    assert shop.files() == {"theirs": "2\n", "new": "3\n"} and "warning" not in run.said


@pytest.mark.parametrize("exists", [True, False], ids=["old file", "new file"])
@pytest.mark.parametrize(
    "before, outsider, after, content",
    [
        (["sh echo 1 >shared"], "echo 2 >>shared", [], "1\n2\n"),
        (["sh echo 1 >shared"], "echo 2 >other; mv other shared", [], "2\n"),
        (["sh echo 1 >shared"], "rm shared", [], None),
        (["sh echo 1 >shared"], "chmod 600 shared", [], "1\n"),
        (["sh echo 1 >shared"], "echo 2 >>shared", ["sh printf 3 1<>shared"], "3\n2\n"),
        (["open shared", "write 111"], "echo 2 >>shared", [], "1112\n"),
    ],
    ids=["append", "replace", "delete", "mode", "between", "while open"],
)
def test_a_file_that_another_process_changed_too_is_left_alone(shop, exists, before, outsider, after, content):
    if exists:
        shop.write("shared", "old")
    run = beside(shop, ["sh echo 1 >ours", *before], outsider, after)
    assert shop.files() == ({"shared": content} if content else {})
    assert (f"warning: {shop.work}/shared is left alone" in run.said) == (exists or content is not None), run


def test_so_is_one_that_the_program_holds_open(shop):
    run = beside(shop, ["write 1"], "echo 2 >>shared", setup=["open shared", "write 0"])
    assert shop.files() == {"shared": "012\n"} and "shared is left alone" in run.said


def test_so_is_one_that_was_changed_under_another_name(shop):
    os.link(shop.write("shared", "old"), shop.folder("elsewhere") / "link")
    run = beside(shop, ["sh echo 1 >shared"], "echo 2 >>../elsewhere/link")
    assert shop.files() == {"shared": "1\n2\n"} and "shared is left alone" in run.said


def test_so_is_one_that_another_process_still_writes(shop):
    with open(shop.write("shared", "old"), "r+") as shared:
        process = shop.start(TEST=["1: open shared", "1: write 1", f"1: {shop.pause_step()}", "1: fail"], **FILES)
        with shop.paused():
            os.pwrite(shared.fileno(), b"2", 1)
        run = shop.finish(process)
    assert shop.files() == {"shared": "12d"} and "shared is left alone" in run.said


def test_a_new_folder_stays_for_what_others_put_into_it(shop):
    run = beside(shop, ["sh mkdir -p a/b; echo 1 >a/b/ours"], "echo 2 >a/b/theirs")
    assert shop.files() == {"a/b/theirs": "2\n"} and "a/b is left alone" in run.said


def test_a_moved_file_is_not_lost_when_its_old_name_is_taken(shop):
    shop.write("first", "only copy")
    beside(shop, ["sh mv first second"], "echo 2 >first")
    assert shop.files() == {"first": "2\n", "second": "only copy"}


def test_new_files_of_both_in_one_folder(shop):
    run = beside(shop, ["create ours"], "echo 2 >theirs; echo 2 >>ours100", ["create more"])
    assert shop.files() == {"theirs": "2\n", "ours100": "new2\n"} and "ours100 is left alone" in run.said


def test_a_failure_stands_if_a_folder_is_replaced_while_files_are_created(shop):
    test = ["sh echo ran >>$SEEN; mkdir folder", "create folder/a", shop.pause_step(), "open folder/b", "fail"]
    process = shop.start(TEST=test, **FILES)
    with shop.paused():
        (shop.work / "folder").rename(shop.work / "moved")
        (shop.work / "folder").mkdir()
    assert_failure_stands(shop, shop.finish(process), "a folder was moved or replaced")


def test_a_server_that_the_setup_started_keeps_its_files(shop):
    server = "sh mkfifo ../ask ../answer; (cat ../ask; echo 1 >by-server; : >../answer) >/dev/null 2>&1 &"
    run = shop.run(SETUP=server, TEST=["1: sh echo 1 >ours; : >../ask; cat ../answer", "1: fail"], **KEPT_SETUP)
    assert run.status == 0, run
    assert shop.files() == {"by-server": "1\n"}


@pytest.mark.parametrize("by_attempt", [True, False], ids=["attempt", "outsider"])
def test_an_undo_follows_no_link(shop, by_attempt):
    elsewhere = shop.folder("elsewhere")
    for name in ("old", "new", "file"):
        (elsewhere / name).write_text("precious")
    setup = "sh mkdir folder; echo 0 >folder/old; echo 0 >file"
    change = "sh echo 1 >folder/old; echo 1 >folder/new; echo 1 >file"
    swap = "mv folder moved; ln -s ../elsewhere folder; ln -sf ../elsewhere/file file"
    beside(shop, [change, f"sh {swap}"] if by_attempt else [change], "true" if by_attempt else swap, setup=setup)
    assert {path.name: path.read_text() for path in elsewhere.iterdir()} == dict.fromkeys(("old", "new", "file"), "precious")
    if by_attempt:
        assert shop.files() == {"folder/old": "0\n", "file": "0\n"}


def assert_failure_stands(shop, run, reason):
    assert run.status == 1 and shop.seen == ["ran"], run
    assert len([line for line in run.said.splitlines() if reason in line]) == 1, run
    assert "is not retried" in run.said


def test_past_the_limit_a_failure_stands(shop):
    os.truncate(shop.write("large", ""), 257 * MEBIBYTE)
    run = shop.run(TEST=["sh echo ran >>$SEEN; echo 1 >small; echo 1 >large", "1: fail"], **FILES)
    assert_failure_stands(shop, run, "limit of 256 MiB")
    assert shop.files() == {"large": "1\n", "small": "1\n"}


def test_the_limit_matters_only_where_the_copy_is_needed(shop):
    large = shop.write("large", "")
    os.truncate(large, 257 * MEBIBYTE)
    os.utime(large, (1, 1))
    run = shop.run(TEST=["sh mv large moved", "1: fail", "sh rm moved"], **FILES)
    assert run.status == 0 and "limit" not in run.said, run


def test_with_io_uring_a_failure_stands(shop):
    assert_failure_stands(shop, shop.run(TEST=["sh echo ran >>$SEEN", "uring", "1: fail"], **FILES), "io_uring")


def test_where_seccomp_is_forbidden_a_failure_stands(shop):
    strict = compile_c(["files/no_calls.c"], name="no_calls")
    run = shop.run(wrapper=[strict], TEST=["sh echo ran >>$SEEN", "1: fail"], **FILES)
    assert_failure_stands(shop, run, "seccomp: Operation not permitted")
    assert shop.run(wrapper=[strict], TEST="sh touch made", **FILES).status == 0
    assert "seccomp: Operation not permitted" in run_command([strict, INSPECT, "doctor", run.process.args[-1]]).stdout


@pytest.mark.skipif(not shutil.which("valgrind"), reason="needs valgrind")
def test_under_valgrind_a_failure_stands(shop):
    run = shop.run(wrapper=["valgrind", "-q", "--tool=none"], TEST=["sh echo ran >>$SEEN", "1: fail"], **FILES)
    assert_failure_stands(shop, run, "valgrind")


@pytest.mark.parametrize("setup", ["sh true", "open data"], ids=["closed", "held"])
def test_a_full_disk_leaves_the_file_whole(shop, setup):
    small_disk = 'mount -t tmpfs -o size=1m small . && cd "$PWD" && head -c 600k /dev/zero >data && "$0"'
    look = "; status=$?; cksum * .[!.]* >>$ROOT/left 2>/dev/null; exit $status"
    # The log stays, so there is no room for the old contents.
    test = ["sh echo ran >>$SEEN; echo new >data; head -c 900k /dev/zero >>log", "1: fail"]
    run = shop.run(wrapper=["unshare", "-Urm", "sh", "-c", small_disk + look], SETUP=setup, TEST=test, **FILES)
    assert_failure_stands(shop, run, "No space left on device")
    assert "undid" not in run.said
    assert [line.split()[1:] for line in run.lines("left")] == [["4", "data"], ["921600", "log"]]


def kill_while_undoing(shop, process, is_undoing):
    """The undo of 24 MiB is long enough to be caught; if it is missed, the files must be whole all the same."""
    with shop.paused():
        pass
    while process.poll() is None and not is_undoing():
        pass
    if process.poll() is None:
        os.killpg(process.pid, signal.SIGKILL)
    shop.finish(process)


@pytest.mark.parametrize("setup", ["sh true", "open data", "sh ln data link"], ids=["closed", "held", "linked"])
def test_a_kill_leaves_the_file_whole(shop, setup):
    size = 24 * MEBIBYTE
    data = shop.write("data", "o" * size)
    (shop.root / "new").write_text("n" * size)
    test = ["1: sh cat ../new 1<>data", f"1: {shop.pause_step()}", "1: fail"]

    def is_undoing():
        with open(shop.work / ("link" if "link" in setup else "data"), "rb") as file:
            return file.read(1) == b"o"

    kill_while_undoing(shop, shop.start(SETUP=setup, TEST=test, **FILES), is_undoing)
    for path in shop.work.iterdir():
        assert path.read_text() in ("o" * size, "n" * size), path
    assert data.exists()
