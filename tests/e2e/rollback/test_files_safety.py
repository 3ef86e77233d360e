"""REPEAT_ROLLBACK=files loses nothing: other processes, links, limits, a full disk and kills."""

import os
import shutil
import struct
import subprocess

import pytest
from harness import compile_c, needs, process_table
from workshop import PLAIN_USER_ONLY, shop  # noqa: F401

FILES = {"scope": "test"}
KEPT_SETUP = {"skip_fixtures": "setup"}
MEBIBYTE = 1 << 20


def beside(shop, before, neighbour, after=(), setup=""):
    """Runs a command of another process in the middle of the first attempt, which then fails."""
    steps = [*before, shop.pause_step(), *after, "fail"]
    process = shop.start(SETUP=setup, TEST=["sh echo ran >>$SEEN", *(f"1: {step}" for step in steps)], **FILES)
    with shop.paused():
        subprocess.run(neighbour, shell=True, cwd=shop.work, check=True)
    return shop.finish(process)


def assert_failure_stands(shop, run, reason):
    assert run.status == 1 and shop.seen == ["ran"], run
    (line,) = [line for line in run.said.splitlines() if "is not retried" in line]
    assert reason in line and "REPEAT_ROLLBACK=memory" in line, run
    assert "undid" not in run.said and not list(shop.work.rglob(".librepeat*"))


def test_the_files_of_others_are_not_touched(shop):
    shop.write("theirs", "old")
    run = beside(shop, ["sh echo 1 >ours"], "echo 2 >theirs; echo 3 >new")
    assert run.status == 0 and shop.files() == {"theirs": "2\n", "new": "3\n"} and "warning" not in run.said


@pytest.mark.parametrize("exists", [True, False], ids=["old file", "new file"])
@pytest.mark.parametrize(
    "before, neighbour, after, content",
    [
        (["sh echo 1 >shared"], "echo 2 >>shared", [], "1\n2\n"),
        (["sh echo 1 >shared"], "echo 2 >other; mv other shared", [], "2\n"),
        (["sh echo 1 >shared"], "rm shared", [], None),
        (["sh echo 1 >shared"], "chmod 600 shared", [], "1\n"),
        (["sh echo 1 >shared"], "echo 2 >>shared", ["sh printf 3 1<>shared"], "3\n2\n"),
        (["open shared", "write 111"], "echo 2 >>shared", [], "1112\n"),
        (["sh echo 1 >shared"], "ln shared ../link; echo 2 >../link", [], "2\n"),
    ],
    ids=["append", "replace", "delete", "mode", "between", "while open", "new link"],
)
def test_nothing_is_undone_if_another_process_changed_one_file_too(shop, exists, before, neighbour, after, content):
    if exists:
        shop.write("shared", "old")
    run = beside(shop, ["sh echo 1 >ours", *before], neighbour, after)
    assert_failure_stands(shop, run, f"another process has changed {shop.work}/shared")
    assert shop.files() == {"ours": "1\n", **({"shared": content} if content else {})}


def test_a_write_that_the_size_and_the_times_do_not_show(shop):
    """Deleting a link leaves the change time unknown, as a coarse clock would."""
    hidden = "touch -r shared ../time; echo 2 1<>shared; touch -r ../time shared"
    run = beside(shop, ["sh echo 1 >shared; ln shared link; rm link"], hidden)
    assert_failure_stands(shop, run, "another process has changed")
    assert shop.files() == {"shared": "2\n"}


def test_a_file_that_the_program_holds_open(shop):
    run = beside(shop, ["write 1"], "echo 2 >>shared", setup=["open shared", "write 0"])
    assert_failure_stands(shop, run, "another process has changed")
    assert shop.files() == {"shared": "012\n"}


@pytest.mark.parametrize("call", ["mv missing shared", "ln -s x shared", "mkdir shared", "rmdir shared"])
def test_a_call_that_failed_claims_no_change(shop, call):
    shop.write("shared", "old")
    run = beside(shop, [f"sh ! {call}"], "echo 2 >draft; mv draft shared")
    assert run.status == 0 and shop.files() == {"shared": "2\n"}, run


@pytest.mark.parametrize("use", ["exec 3<made/file", "exec 3>>made/file", "cd made"])
def test_what_another_process_is_using_stays(shop, use):
    test = ["sh echo ran >>$SEEN; mkdir made; echo 1 >made/file", shop.pause_step(), "fail"]
    process = shop.start(TEST=test, **FILES)
    with shop.paused():
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        user = subprocess.Popen(["sh", "-c", f"{use}; echo; read line"], cwd=shop.work, **pipes)
        user.stdout.readline()
    run = shop.finish(process)
    user.communicate()
    assert_failure_stands(shop, run, f"another process ({user.pid}) is using")
    assert shop.files() == {"made/file": "1\n"}


def test_a_new_folder_stays_whole_for_what_others_put_into_it(shop):
    run = beside(shop, ["sh mkdir -p a/b; echo 1 >a/b/ours"], "echo 2 >a/b/theirs")
    assert_failure_stands(shop, run, "another process has put theirs into")
    assert shop.files() == {"a/b/ours": "1\n", "a/b/theirs": "2\n"}


def test_a_moved_file_is_not_lost_when_its_old_name_is_taken(shop):
    shop.write("first", "only copy")
    assert_failure_stands(shop, beside(shop, ["sh mv first second"], "echo 2 >first"), "first")
    assert shop.files() == {"first": "2\n", "second": "only copy"}


def test_a_neighbour_that_has_found_a_fixture_gets_to_use_it(shop):
    """It reads the fixture only once the first attempt has been discarded."""
    test = ["1: sh test -e fixture || echo 1 >fixture", f"1: {shop.pause_step()}", "1: fail"]
    process = shop.start(TEST=test, **FILES)
    with shop.paused():
        script = f"grep -q -m1 retrying /dev/fd/{process.stderr.fileno()}; sleep 0.2; cat fixture"
        streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "pass_fds": [process.stderr.fileno()]}
        neighbour = subprocess.Popen(["sh", "-c", script], cwd=shop.work, **streams)
    assert neighbour.communicate()[0] == b"1\n"
    assert shop.finish(process).status == 0 and shop.files() == {}


def test_a_users_file_that_was_changed_in_memory_is_kept(shop):
    """Nothing shows who writes to a mapped file."""
    shop.write("data", "12345678")
    run = beside(shop, ["open data", "map", "poke X"], "printf 2theirs 1<>data")
    (copy,) = shop.temporary.glob("librepeat-kept-*/*")
    assert run.status == 0 and shop.files() == {"data": "12345678"}, run
    assert copy.read_text() == "2theirs8" and str(copy) in run.said


MAKE_AND_MAP = ["sh mkdir made", "open made/data", "write 12345678", "map"]


@pytest.mark.parametrize("setup, test", [([], MAKE_AND_MAP), (MAKE_AND_MAP, [])], ids=["by the attempt", "by the setup"])
def test_a_file_that_the_program_made_and_mapped_is_kept_too(shop, setup, test):
    run = beside(shop, [*test, "poke X"], "printf 2theirs 1<>made/data", setup=setup)
    (copy,) = shop.temporary.glob("librepeat-kept-*/*")
    assert run.status == 0 and shop.files() == ({"made/data": "12345678"} if setup else {}), run
    assert copy.read_text() == "2theirs8" and f"{shop.work}/made/data was mapped" in run.said, run


def test_a_retry_keeps_every_mapped_file_and_a_hunt_only_the_first(shop):
    steps = [step for index in range(20) for step in (f"open {index}", "write 12345678", "map")]
    assert shop.run(TEST=[f"1: {step}" for step in (*steps, "fail")]).status == 0
    assert len(list(shop.temporary.glob("librepeat-kept-*/*"))) == 20
    assert shop.run(TEST=steps, criteria="EVERY", attempts=3, rollback="files").status == 0
    assert len(list(shop.temporary.glob("librepeat-kept-*/*"))) == 20 + 16


@pytest.mark.parametrize("setup, test", [([], MAKE_AND_MAP), (MAKE_AND_MAP, [])], ids=["by the attempt", "by the setup"])
def test_the_failure_stands_if_a_mapped_file_cannot_be_kept(shop, setup, test):
    run = shop.run(SETUP=setup, TEST=["sh echo ran >>$SEEN", *test, "poke X", "1: fail"], TMPDIR="/dev/null/tmp")
    assert_failure_stands(shop, run, "no copy of it could be kept")
    assert shop.files() == {"made/data": "X2345678"}


@PLAIN_USER_ONLY
@pytest.mark.parametrize("make, owner", [("echo input >", (0, 0)), ("echo input >", (-1, 0)), ("mkdir", (-1, 0)), ("ln -s x", (0, 0))])
def test_nothing_is_undone_if_a_deleted_file_cannot_get_its_owner_back(shop, make, owner):
    if shop.user is None:
        pytest.skip("needs root, to give a file away")
    shop.write("old", "old")
    subprocess.run(f"{make} theirs", shell=True, cwd=shop.work, check=True)
    os.chown(shop.give(shop.work / "theirs"), *owner, follow_symlinks=False)
    run = shop.run(TEST=["sh echo ran >>$SEEN; echo 1 >new; echo 2 >old; rm -rf theirs", "fail"])
    assert_failure_stands(shop, run, "only root could give it again")
    assert shop.files() == {"new": "1\n", "old": "2\n"} and not os.path.lexists(shop.work / "theirs")


@PLAIN_USER_ONLY
def test_that_is_known_in_time_for_the_program_to_go_on(shop):
    """After a new start has been promised, no process would be left to run the rest of main()."""
    if shop.user is None:
        pytest.skip("needs root, to give a file away")
    (shop.work / "stale").write_text("old")
    run = shop.run(SETUP="sh rm -f stale", TEST=["sh echo ran >>$SEEN; echo 1 >new", "fail"], isolation="exec")
    assert_failure_stands(shop, run, "only root could give it again")
    assert shop.files() == {"new": "1\n"} and "1 FAILED TEST(S)" in run.stderr, run


def access_list(owner_rights):
    """In the kernel's form: the owner, one more user, the group, the mask and the others."""
    entries = [(1, owner_rights, -1), (2, 4, 12345), (4, 6, -1), (0x10, 6, -1), (0x20, 6, -1)]
    return struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)


@PLAIN_USER_ONLY
@pytest.mark.parametrize("is_ours, change", [(True, "rm -f listed"), (False, "! rm -f listed; echo new >listed")], ids=["ours", "theirs"])
def test_a_file_with_an_access_list_is_put_back(shop, is_ours, change):
    if shop.user is None and not is_ours:
        pytest.skip("needs root, to give a file away")
    path = shop.write("listed", "old")
    try:
        os.setxattr(path, "user.note", b"kept")
        os.setxattr(path, "system.posix_acl_access", access_list(4))
    except OSError:
        pytest.skip("the file system has no access lists")
    if not is_ours:
        for theirs in (path, shop.work):
            os.chown(theirs, 0, 0)
        shop.work.chmod(0o1777)
    run = shop.run(TEST=[f"1: sh {change}", "1: fail"])
    assert run.status == 0 and shop.files() == {"listed": "old"}, run
    assert (os.getxattr(path, "user.note"), os.getxattr(path, "system.posix_acl_access")) == (b"kept", access_list(4))


def on_a_small_disk(shop, before, **steps):
    """Gives the run, and the names and sizes that it has left on a disk of 1 MiB."""
    script = f'mount -t tmpfs -o size=1m small . && cd $PWD && {before} && "$0"; status=$?; find . -type f -printf "%P %s\\n" | sort >$ROOT/left; exit $status'
    run = shop.run(wrapper=["unshare", "-Urmi", "sh", "-c", script], **steps)
    return run, run.lines("left")


def test_nothing_is_undone_if_the_old_contents_fit_only_once(shop):
    run, left = on_a_small_disk(shop, "head -c 600k /dev/urandom >data", TEST=["sh echo ran >>$SEEN; echo 1 >data; echo 2 >new", "fail"])
    assert_failure_stands(shop, run, "No space left on device")
    assert left == ["data 2", "new 2"]


def test_a_copy_that_does_not_fit_is_not_left_behind(shop):
    test = ["sh echo ran >>$SEEN; head -c 600k /dev/urandom >data", "open data", "map", "fail"]
    run, left = on_a_small_disk(shop, "true", TEST=test, TMPDIR=shop.work)
    assert_failure_stands(shop, run, "no copy of it could be kept")
    assert left == [f"data {600 * 1024}"]


def test_no_file_is_undone_if_a_segment_cannot_be_kept(shop):
    test = ["sh echo ran >>$SEEN; echo 1 >new", "segment 1", "attach 1", "poke X", "fail"]
    run, left = on_a_small_disk(shop, "true", TEST=test, TMPDIR="/dev/null/tmp")
    assert_failure_stands(shop, run, "no copy of it could be kept")
    assert left == ["new 2"]


def test_ending_a_busy_helper_does_not_spoil_the_undo(shop):
    """The helper is nearly always in the middle of a change."""
    run = shop.run(TEST=[f"{attempt}: {step}" for attempt in range(1, 10) for step in ("churn", "fail")], attempts=10)
    assert run.status == 0 and shop.files() == {}, run


def test_a_server_that_the_setup_started_keeps_its_files(shop):
    server = "sh mkfifo ../ask ../answer; (cat ../ask; echo 1 >by-server; : >../answer) >/dev/null 2>&1 &"
    run = shop.run(SETUP=server, TEST=["1: sh echo 1 >ours; : >../ask; cat ../answer", "1: fail"], **KEPT_SETUP)
    assert run.status == 0, run
    assert shop.files() == {"by-server": "1\n"}


@pytest.mark.parametrize("by_attempt", [True, False], ids=["attempt", "neighbour"])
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


def test_past_the_limit_a_failure_stands(shop):
    shop.write("large", "x" * 257 * MEBIBYTE)
    run = shop.run(TEST=["sh echo ran >>$SEEN; echo 1 >small; echo 1 >large", "1: fail"], **FILES)
    assert_failure_stands(shop, run, "limit of 256 MiB")
    assert shop.files() == {"large": "1\n", "small": "1\n"}


def test_the_limit_matters_only_where_the_copy_is_needed(shop):
    large = shop.write("large", "")
    os.truncate(large, 257 * MEBIBYTE)
    os.utime(large, (1, 1))
    run = shop.run(TEST=["sh mv large moved", "1: fail", "sh rm moved"], **FILES)
    assert run.status == 0 and "limit" not in run.said, run


@pytest.mark.parametrize(
    "steps, reason",
    [
        (["sh $STATIC data"], "static"),
        (["sh env -i /bin/sh -c true"], "without the library's variables"),
        (["open data", "uring write"], "io_uring"),
        (["filter made"], "seccomp filter"),
        (["open data", "unseen new"], "not through libc"),
        (["sh rm data"], "other hard links"),
    ],
    ids=["static", "emptied environment", "io_uring", "own filter", "without libc", "unknown link"],
)
def test_where_the_undo_might_be_incomplete_a_failure_stands(shop, steps, reason):
    os.link(shop.write("data", "old"), shop.root / "link")
    if "uring write" in steps and shop.run(TEST="uring nop", preload=False).status != 0:
        pytest.skip("io_uring is switched off")
    static = compile_c(["files/overwrite.c"], ["-static"], name="overwrite")
    assert_failure_stands(shop, shop.run(TEST=["sh echo ran >>$SEEN", *steps, "1: fail"], STATIC=static, **FILES), reason)
    shutil.rmtree(shop.work / "made", ignore_errors=True)
    shop.write("data", "old")
    passing = shop.run(TEST=steps, STATIC=static, **FILES)
    assert (passing.status, passing.said) == (0, ""), passing


@pytest.mark.parametrize("step", ["uring nop", "filter", "sh ! env /missing", "sh sleep 5 & kill $!"])
def test_what_can_change_no_file_does_not_stop_a_retry(shop, step):
    if shop.run(TEST=step, preload=False).status != 0:
        pytest.skip("io_uring is switched off")
    run = shop.run(TEST=[step, "1: fail"], **FILES)
    assert run.status == 0, run


def test_a_change_that_a_kill_cut_short_makes_a_failure_stand(shop):
    kill = "strace -qq -o /dev/null -e inject=mkdir,mkdirat:signal=KILL mkdir made"
    assert_failure_stands(shop, shop.run(TEST=["sh echo ran >>$SEEN", f"sh ! {kill}", "1: fail"], **FILES), "killed")


def test_a_mount_that_is_left_makes_a_failure_stand(shop):
    test = ["sh echo ran >>$SEEN; mount -t tmpfs test $ROOT/tmp", "fail"]
    assert_failure_stands(shop, shop.run(wrapper=["unshare", "-Urm"], TEST=test, **FILES), "mounted")


def test_a_new_start_that_turns_out_to_be_needed_overwrites_nothing(shop):
    """The cleanup command is another process, and runs after the last look before the new start."""
    steps = {"MAIN": ["sh echo 1 >made", "share"], "TEST": ["sh echo ran >>$SEEN", "1: fail"]}
    assert_failure_stands(shop, shop.run(cleanup="echo 2 >>made", **steps, **FILES), "needs a new start")
    assert shop.files() == {"made": "1\n2\n"}


def test_an_unseen_child_of_main_rules_out_only_a_new_start(shop):
    unseen = "sh env -i /bin/sh -c true"
    assert shop.run(MAIN=unseen, TEST="1: fail", **FILES).status == 0
    run = shop.run(MAIN=[unseen, "thread"], TEST=["sh echo ran >>$SEEN", "1: fail"], **FILES)
    assert_failure_stands(shop, run, "needs a new start")


@pytest.mark.skipif(not shutil.which("valgrind"), reason="needs valgrind")
@pytest.mark.parametrize("settings", [FILES, {"scope": "process"}, {"isolation": "exec"}], ids=str)
def test_under_valgrind(shop, settings):
    shop.write("data", "old")
    test = ["open data", "read data", "write new", "sh valgrind -q --tool=none mkdir made", "1: fail", "2: fail"]
    run = shop.run(wrapper=["valgrind", "-q", "--error-exitcode=9"], TEST=test, **settings)
    assert run.status == 0 and shop.seen == ["data=old"] * 3, run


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


def supervisor_of(process):
    return next(child for child, (_, parent) in process_table().items() if parent == process.pid)


@pytest.mark.parametrize("setup", ["sh true", "open data"], ids=["closed", "held"])
@pytest.mark.parametrize("renames", [1, 2, 3, 4])
def test_a_kill_during_the_undo_loses_nothing(shop, setup, renames):
    """strace kills the supervisor as it begins one of its renames."""
    needs("strace")
    shop.write("data", "old")
    shop.write("settings", "the user's")
    test = ["1: sh echo new >data; mv settings saved; echo test >settings", f"1: {shop.pause_step()}", "1: fail"]
    process = shop.start(SETUP=setup, TEST=test, **FILES)
    with shop.paused():
        kill = ["-e", f"inject=renameat2:signal=KILL:when={renames}", "-o", os.devnull]
        tracer = subprocess.Popen(["strace", *kill, "-p", str(supervisor_of(process))], stderr=subprocess.PIPE)
        tracer.stderr.readline()
    assert shop.finish(process).status == 70
    tracer.communicate()
    found = shop.files()
    assert {"the user's", "test\n"} <= set(found.values()), found
    assert found["data"] in ("old", "new\n") and found["settings"] in ("the user's", "test\n")
    assert all(name in ("data", "settings", "saved") or name.startswith(".librepeat-") for name in found)
