"""REPEAT_ROLLBACK=files: what is undone, and what stays."""

import os
import sqlite3
import subprocess
import uuid
from pathlib import Path

import pytest
from scripted import ALL_KINDS, each
from workshop import BOTH_USERS, built, shop  # noqa: F401

FILES = {"scope": "test"}
OVERWRITES = ["sh test $(cat data) = old", "sh echo new >data", "1: fail"]


@pytest.mark.parametrize("settings, status", [({}, 0), ({"rollback": "memory"}, 1)], ids=["default", "memory"])
def test_retries_undo_files_unless_told_otherwise(shop, settings, status):
    assert shop.run(SETUP="sh echo old >data", TEST=OVERWRITES, **settings, **FILES).status == status


def test_hunts_do_not(shop):
    assert shop.run(TEST="sh mkdir made", criteria="every", attempts=2).status == 1


@pytest.mark.parametrize(
    "scope, isolation",
    [("test", "fork"), ("test", "exec"), ("test", "none"), ("suite", "fork"), ("suite", "exec"), ("suite", "none")]
    + [("process", "fork"), ("process", "exec")],
)
def test_each_scope_and_isolation(shop, scope, isolation):
    shop.write("data", "old")
    steps = {"MAIN": "sh mkdir by-main", "SETUP": "sh mkdir by-setup", "TEST": ["sh mkdir by-test", *OVERWRITES, "2: fail"]}
    run = shop.run(scope=scope, isolation=isolation, **steps)
    assert run.status == 0 and "warning" not in run.said, run
    assert sorted(os.listdir(shop.work)) == ["by-main", "by-setup", "by-test", "data"]
    assert shop.files() == {"data": "new\n"}


@each(ALL_KINDS)
def test_each_framework(play, kind):
    command = "mkdir made && echo $REPEAT_CURRENT_ATTEMPT >made/by && test $REPEAT_CURRENT_ATTEMPT = 3"
    run = play(kind, "a=shell*", SHELL_COMMAND=command)
    assert run.status == 0 and "warning" not in run.said, run
    assert run.count("a") == 3 and run.lines("made/by") == ["3"]


def test_a_new_image_does_not_repeat_what_earlier_units_did(shop):
    shop.write("count", "0")
    count = "sh echo $(($(cat count) + 1)) >count"
    run = shop.run(MAIN="thread", EARLIER=count, TEST=["sh cat count >>$SEEN", count, "1: fail"], **FILES)
    assert run.status == 0, run
    assert shop.seen == ["1", "1"] and shop.files() == {"count": "2\n"}


def test_a_setup_that_runs_once_keeps_its_files(shop):
    run = shop.run(SETUP="sh echo old >data", TEST=OVERWRITES, skip_fixtures="setup")
    assert run.status == 0, run


def test_a_leftover_cannot_make_a_broken_test_pass(shop):
    steps = "sh test -e made || { touch made; false; }"
    assert shop.run(TEST=steps, **FILES).status == 1
    assert list(shop.files()) == ["made"], "the last attempt's files stay, as they would without the library"


def test_a_counter_in_a_file_is_explained(shop):
    counts = "sh mkdir a; n=$(cat calls 2>/dev/null); echo 1$n >calls; test -n \"$n\""
    run = shop.run(TEST=counts, **FILES)
    (line,) = [line for line in run.said.splitlines() if "REPEAT_CURRENT_ATTEMPT" in line]
    assert run.status == 1 and f"{shop.work}/calls " in line and "REPEAT_ROLLBACK=memory" in line, run
    assert "REPEAT_CURRENT_ATTEMPT" not in shop.run(TEST="fail", **FILES).said


def test_each_attempt_of_a_hunt_starts_alike(shop):
    run = shop.run(TEST="sh mkdir made", criteria="every", rollback="files", attempts=20, report_dir=shop.root / "events", **FILES)
    assert run.status == 0, run
    assert os.listdir(shop.work) == ["made"]
    assert [event["paths"] for event in run.events() if "paths" in event][0] == [str(shop.work / "made")]


def test_a_rule_can_ask_for_it(shop):
    (shop.root / "rules.ini").write_text("rollback = memory\n[group/*]\nrollback = files\n")
    run = shop.run(SETUP="sh echo old >data", TEST=OVERWRITES, scope="test", config=shop.root / "rules.ini")
    assert run.status == 0, run


@BOTH_USERS
def test_a_passing_program_notices_nothing(shop):
    steps = {"MAIN": "descriptors main", "TEST": ["descriptors test", "sh echo a >a; ln a b; rm a", "threads"]}
    bare = shop.run(preload=False, cwd=shop.folder("bare"), **steps)
    run = shop.run(**steps, **FILES)
    assert (run.status, run.stdout, run.stderr) == (0, bare.stdout, bare.stderr)
    assert shop.seen[:2] == shop.seen[2:]
    assert os.listdir(shop.temporary) == []


@pytest.mark.parametrize("ending", ["crash", "sleep 100000"])
def test_after_a_crash_or_a_hang(shop, ending):
    shop.write("data", "old")
    run = shop.run(TEST=["sh test $(cat data) = old", "open data", "write new", f"1: {ending}"], timeout="1s", **FILES)
    assert run.status == 0 and "warning" not in run.said, run


@pytest.mark.parametrize("chaos", ["clock", "all"])
def test_under_chaos(shop, chaos):
    shop.write("data", "old")
    run = shop.run(TEST=["open data", "read data", "write new", "sh mkdir made", "1: fail"], chaos=chaos, seed=3, **FILES)
    assert run.status == 0 and shop.seen == ["data=old"] * 2, run


@pytest.mark.parametrize("kind", ["tmpfs", "overlay"])
def test_on_the_file_systems_of_containers(shop, kind):
    lower = shop.folder("lower")
    (lower / "folder").mkdir()
    for name in ("written", "moved", "folder/deleted"):
        (lower / name).write_text("old")
    options = f"-o userxattr,lowerdir={lower},upperdir={shop.folder('upper')},workdir={shop.folder('scratch')}"
    fill = "true" if kind == "overlay" else f"cp -r {lower}/* ."
    mount = f'mount -t {kind} {options if kind == "overlay" else ""} test "$PWD" && cd "$PWD" && {fill} && "$0"'
    change = "sh echo 1 >>written && mv moved new && rm -r folder && mkdir made && echo 1 >made/file"
    test = ['sh echo $(cat written moved folder/*)-$(ls | wc -l) >>$SEEN', change, "1: fail"]
    run = shop.run(wrapper=["unshare", "-Urm", "sh", "-c", mount], TEST=test, **FILES)
    assert run.status == 0 and shop.seen == ["oldoldold-3"] * 2, run


def test_threads_that_compete_for_names(shop):
    run = shop.run(TEST=["sh test -z \"$(ls)\"", "threads", "1: fail", "2: fail"], **FILES)
    assert run.status == 0 and "warning" not in run.said, run


@BOTH_USERS
def test_many_new_files(shop):
    test = ['sh test -z "$(ls)"', "create a", "bad", "sh mkdir inner", "create inner/b", "cd inner", "create c", "1: fail"]
    run = shop.run(TEST=test, **FILES)
    assert run.status == 0 and "warning" not in run.said, run
    assert len(shop.files()) == 3 * 600


@pytest.mark.parametrize(
    "step",
    ["spawn data", "sh cp ../other data", "sh sed -i s/o/n/ data", "sh fallocate -l 1m data", "sh mv ../other data"]
    + ["sh tar -C .. -c other | tar -x --transform s/other/data/", "sh perl -e 'truncate q(data), 1'", "syscall made"],
)
def test_changes_by_any_function(shop, step):
    shop.write("data", "old")
    (shop.root / "other").write_text("other")
    run = shop.run(TEST=['sh test "$(cat data) $(ls)" = "old data"', f"1: {step}", "1: fail"], **FILES)
    assert run.status == 0 and "undid" in run.said, run


def test_a_small_write_to_a_large_file(shop):
    """The file is larger than the limit, so the retry shows that it was not copied."""
    large = shop.write("large", "old")
    with open(large, "r+b") as file:
        os.posix_fallocate(file.fileno(), 0, 300 << 20)
    test = ["open large", "read start", "write new", "seek 200000000", "write far", "1: fail"]
    run = shop.run(TEST=["sh test -z \"$(tail -c +200000001 large | head -c 3 | tr -d '\\0')\"", *test], **FILES)
    assert run.status == 0 and shop.seen == ["start=old"] * 2, run


def test_a_file_with_holes_comes_back_with_them(shop):
    os.truncate(shop.write("sparse", "old"), 1 << 40)
    run = shop.run(TEST=["1: sh rm sparse", "1: fail"], **FILES)
    status = (shop.work / "sparse").stat()
    assert run.status == 0 and (status.st_size, status.st_blocks < 100) == (1 << 40, True), run


def test_more_folders_than_descriptors(shop):
    setup = "sh seq 300 | xargs mkdir"
    test = ['sh test -z "$(find . -type f)"', "sh seq -f %g/file 300 | xargs touch", "1: fail"]
    assert shop.run(wrapper=["prlimit", "--nofile=100"], SETUP=setup, TEST=test, **FILES).status == 0


def test_a_locked_file_is_saved_too(shop):
    shop.write("data", "old")
    run = shop.run(TEST=["sh test $(cat data) = old", "log data", "lock", "resize 1", "1: fail"], **FILES)
    assert run.status == 0, run


def test_a_new_start_finds_the_files_that_the_first_did(shop):
    shop.write("settings", "the user's")
    steps = {"MAIN": ["sh mv settings saved; echo test >settings", "thread"], "AFTER": "sh mv saved settings"}
    test = ["sh echo tried >>attempts.log", "1: fail"]
    run = shop.run(EARLIER="sh echo booked >>ledger", TEST=test, **steps, **FILES)
    assert run.status == 0, run
    assert shop.files() == {"settings": "the user's", "ledger": "booked\n", "attempts.log": "tried\ntried\n"}


@pytest.mark.parametrize("obstacle", ["thread", "share"])
def test_a_cleanup_command_may_delete_what_main_has_made(shop, obstacle):
    run = shop.run(MAIN=["sh mkdir made; touch made/file", obstacle], TEST="1: fail", cleanup="rm -rf made", **FILES)
    assert run.status == 0, run


def test_so_does_a_new_start_that_only_lists_the_results(shop):
    shop.write("settings", "the user's")
    steps = {"MAIN": ["sh mv settings saved; echo test >settings", "thread"], "AFTER": "sh mv saved settings"}
    run = shop.run(TEST="sleep 100000", timeout="200ms", attempts=1, **steps, **FILES)
    assert run.status != 0 and "the user's" in shop.files().values(), run


@BOTH_USERS
@pytest.mark.parametrize("then", ["sh true", "sh rm data", "sh echo other >new; mv new data"])
def test_a_descriptor_and_a_mapping_from_before(shop, then):
    test = ["read file", "peek memory", "write more", "poke X", "sh cat data >>$SEEN; echo >>$SEEN", f"1: {then}", "1: fail"]
    run = shop.run(SETUP=["open data", "write 12345678", "map"], TEST=test, **FILES)
    assert run.status == 0 and "warning" not in run.said, run
    assert shop.seen == ["file=12345678", "memory=12345678", "X2345678more"] * 2


def test_a_working_folder_that_the_attempt_removed(shop):
    test = ["sh test $(cat data) = old", "1: sh rm -r $ROOT/work/inner", "1: fail"]
    run = shop.run(SETUP=["sh mkdir inner; echo old >inner/data", "cd inner"], TEST=test, **FILES)
    assert run.status == 0, run


@pytest.fixture
def shared_name():
    name = f"librepeat-test-{uuid.uuid4().hex}"
    yield f"/{name}"
    for path in Path("/dev/shm").glob(f"*{name}*"):
        path.unlink()


@BOTH_USERS
def test_shared_memory_and_semaphores(shop, shared_name):
    setup = [f"shm {shared_name}", "map", "poke old", "close", f"semaphore {shared_name}"]
    test = ["peek memory", "poke new", "take", f"1: shm {shared_name}-left", "1: fail"]
    run = shop.run(SETUP=setup, TEST=test, **FILES)
    assert run.status == 0 and "warning" not in run.said, run
    assert shop.seen == ["memory=old"] * 2
    assert not Path(f"/dev/shm{shared_name}-left").exists()


def with_own_objects(shop, before="true", **steps):
    """In an IPC namespace. Gives the run, and how many System V objects it has left."""
    count = "; status=$?; ipcs | grep -c ^0x >$ROOT/objects; exit $status"
    run = shop.run(wrapper=["unshare", "-Uri", "sh", "-c", f'{before} && "$0"{count}'], **steps, **FILES)
    return run, int(run.lines("objects")[0])


def test_new_system_v_objects_and_message_queues_are_removed(shop):
    run, left = with_own_objects(shop, TEST=["segment 1", "semaphores 2", "send 3", "queue /q", "1: fail"])
    assert run.status == 0 and left == 3 and shop.seen == ["messages=0"] * 2, run
    assert "System V" in run.said


def test_system_v_objects_from_before_get_their_values_back(shop):
    setup = ["segment 1", "semaphores 2", "raise 2", "send 3"]
    run, left = with_own_objects(shop, SETUP=setup, TEST=["attach 1", "peek memory", "poke X", "raise 2", "send 3", "1: fail"])
    assert run.status == 0 and left == 3, run
    assert shop.seen[2:5] == shop.seen[-3:] == ["memory=", "value=1", "messages=1"]


@pytest.mark.parametrize("setup, test", [([], ["segment 1"]), (["segment 1"], [])], ids=["by the attempt", "by the setup"])
def test_what_another_process_wrote_into_a_segment_of_the_program_is_kept(shop, setup, test):
    other = "env -u LD_PRELOAD perl -e 'shmwrite(shmget(1, 0, 0), theirs, 0, 6) or die'"
    os.mkfifo(shop.root / "ask")
    os.mkfifo(shop.root / "answer")
    neighbour = f"{{ (cat $ROOT/ask; {other}; : >$ROOT/answer) & }}"
    steps = [*test, "attach 1", "sh : >$ROOT/ask; cat $ROOT/answer", "fail"]
    run, _ = with_own_objects(shop, neighbour, SETUP=setup, TEST=[f"1: {step}" for step in steps])
    (copy,) = shop.temporary.glob("librepeat-kept-*/*")
    assert run.status == 0 and copy.read_text().startswith("theirs") and str(copy) in run.said, run


def test_a_removed_system_v_object_of_someone_else_makes_the_failure_stand(shop):
    made = "perl -e 'shmget(1, 8, 01600)'"
    run, _ = with_own_objects(shop, made, TEST=["1: unsegment 1", "1: fail"])
    assert run.status == 1 and "is not retried" in run.said and "System V shared memory" in run.said, run


@BOTH_USERS
def test_a_deleted_socket_file_leads_to_a_server_again(shop):
    run = shop.run(SETUP="bind server", TEST=["connect server", "bind own", "sh rm server", "1: fail"], **FILES)
    assert run.status == 0, run
    assert os.listdir(shop.work) == ["own"] and os.listdir(shop.temporary) == []


def test_logs_and_coverage_stay(shop):
    shop.write("old.log", "0\n")
    test = [f"sh echo $REPEAT_CURRENT_ATTEMPT {target}" for target in (">>old.log", ">>new.log", ">/dev/stderr")]
    test += ["write x", "1: sh echo 1 >unit.gcda", "1: fail"]
    run = shop.run(SETUP="log held.log", TEST=test, **FILES)
    assert run.status == 0 and "warning" not in run.said, run
    logs = {"old.log": "0\n1\n2\n", "new.log": "1\n2\n", "held.log": "xx"}
    assert shop.files() == {**logs, "unit.gcda": "1\n"}


@pytest.mark.parametrize(
    "test",
    [f"count {how}" for how in ("ftell", "lseek", "fstat", "stat", "read")]
    + [f"sh {look}; found=$?; : >>history; exit $found" for look in ("test -e history", "cat history", "ls | grep -q h")],
)
def test_a_file_that_is_appended_to_and_looked_at_is_no_log(shop, test):
    run = shop.run(TEST=test, **FILES)
    assert run.status == 1 and "attempt 3 of 3" in run.said, run


def test_a_log_goes_back_when_a_later_attempt_looks_at_it(shop):
    run = shop.run(TEST=["sh echo line >>log", "1: fail", "sh test $(wc -l <log) = 1"], **FILES)
    assert run.status == 0 and shop.files() == {"log": "line\n"}, run


def test_a_file_that_is_appended_to_and_then_cut_is_no_log(shop):
    shop.write("data", "old")
    run = shop.run(TEST=["sh test $(cat data) = old", "log data", "write more", "resize 1", "1: fail"], **FILES)
    assert run.status == 0, run


def test_output_that_goes_to_a_file_stays(shop):
    test = ["sh echo attempt-$REPEAT_CURRENT_ATTEMPT", "1: fail"]
    run = shop.run(wrapper=["sh", "-c", 'exec "$0" >out 2>&1'], TEST=test, **FILES)
    assert run.status == 0
    assert {"attempt-1", "attempt-2"} <= set(shop.files()["out"].split())


def test_what_a_failed_attempt_left_is_kept_and_reported(shop):
    shop.write("changed", "old")
    shop.write("deleted", "old")
    shop.write("only-opened", "old")
    test = ["open only-opened", "1: sh echo 1 >changed; rm deleted; mkdir made; echo 2 >made/file", "1: fail"]
    run = shop.run(TEST=test, report_dir=shop.root / "events", **FILES)
    (event,) = [event for event in run.events() if "paths" in event]
    assert event["paths"] == [str(shop.work / name) for name in ("changed", "deleted", "made", "made/file")]
    (folder,) = (shop.root / "events").glob("librepeat-leftovers/*/*-attempt-1")
    assert str(folder) in event.values() and str(folder) in run.said
    copies = Path(f"{folder}{shop.work}")
    assert (copies / "changed").read_text() == "1\n" and (copies / "made/file").read_text() == "2\n"


def test_copies_stop_at_their_limit(shop):
    test = ["1: sh truncate -s 65M large; echo 1 >small", "1: fail"]
    run = shop.run(TEST=test, report_dir=shop.root / "events", **FILES)
    assert run.status == 0 and "the limit is 64 MiB" in run.said, run
    assert [path.name for path in (shop.root / "events").rglob("*") if path.name in ("small", "large")] == ["small"]
    assert shop.files() == {}


@pytest.mark.parametrize("settings", [{}, {"KEEP_OPEN": 1}, {"KEEP_OPEN": 1, "scope": "suite"}], ids=str)
def test_sqlite_in_wal_mode(shop, settings):
    run = shop.run(built("database", "-lsqlite3"), **{**FILES, **settings})
    assert run.status == 0 and "warning" not in run.said, run
    database = sqlite3.connect(shop.work / "test.db")
    assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
    assert database.execute("SELECT count(*) FROM rows").fetchall() == [(900,)]
    database.close()


@BOTH_USERS
def test_git(shop):
    git = "git -c user.name=Test -c user.email=test@example.invalid"
    setup = f"sh git init -q -b main . && echo 1 >file && git add file && {git} commit -qm first"
    test = [
        "sh find . -path ./.git/logs -prune -o -type f -print | sort | xargs cat | cksum | tr ' ' _ >>$SEEN",
        f"sh git checkout -qb topic && echo 2 >file && {git} commit -qam second && git gc -q",
        "sh git clone -q . clone",
        "1: fail",
    ]
    run = shop.run(SETUP=setup, TEST=test, AFTER="sh git fsck --no-reflogs && git rev-list --count HEAD >>$SEEN", **FILES)
    assert run.status == 0 and "warning" not in run.said, run
    assert shop.seen == [shop.seen[0], shop.seen[0], "2"]


def test_a_process_that_outlives_the_run_can_still_write(shop):
    pause = shop.pause_step().removeprefix("sh ")
    os.mkfifo(shop.root / "done")
    run = shop.run(TEST=f"sh ({pause}; echo late >late; : >$ROOT/done) >/dev/null 2>&1 &", **FILES)
    assert run.status == 0, run
    with shop.paused():
        pass
    subprocess.run(["cat", shop.root / "done"], timeout=60, check=True)
    assert shop.files() == {"late": "late\n"}
