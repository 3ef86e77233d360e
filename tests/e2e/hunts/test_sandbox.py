"""REPEAT_SANDBOX, and REPEAT_JOBS=auto for tests that sleep."""

import os
import socket
import uuid
from pathlib import Path
from xml.etree import ElementTree

import pytest
from harness import INSPECT, compile_c, run as run_command
from scripted import ALL_KINDS, each
from workshop import BOTH_USERS, PLAIN_USER_ONLY, built, shop  # noqa: F401

HUNT = {"sandbox": 1, "criteria": "every", "attempts": 6}


@pytest.fixture
def taken_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        yield server.getsockname()[1]


@pytest.fixture
def outside():
    """A pipe is the one way to hear from a sandbox: `sh ... >&9` writes to the program's stdout."""
    return ["sh", "-c", 'exec "$0" 9>&1']


def told(run):
    return [line.removeprefix("told ") for line in run.stdout.splitlines() if line.startswith("told ")]


@BOTH_USERS
@pytest.mark.parametrize("settings", [{"jobs": 3}, {"isolation": "exec"}, {"scope": "process", "jobs": 3}], ids=str)
def test_each_attempt_has_its_own_ports_and_paths(shop, outside, taken_port, settings):
    name = f"librepeat-test-{uuid.uuid4().hex}"
    paths = [Path(folder, name) for folder in ("/tmp", "/var/tmp", "/dev/shm", shop.temporary, shop.work)]
    shop.write("data", "old")
    test = [f"port {taken_port}", "segment 4711", *(f"sh mkdir {path}" for path in paths), "sh mkdir $TMPDIR/own"]
    test += ["sh test $(cat data) = old && echo new >data && mv data $TMPDIR", "sh echo told $(id -u):$(id -g) >&9"]
    run = shop.run(wrapper=outside, TEST=test, **HUNT, **settings)
    assert run.status == 0 and "collide" not in run.said, run
    assert told(run) == [f"{shop.user or os.getuid()}:{shop.user or os.getgid()}"] * 6
    assert shop.files() == {"data": "old"} and not any(path.exists() for path in paths)
    assert os.listdir(shop.temporary) == []


@each(ALL_KINDS)
def test_each_framework(play, kind):
    run = play(kind, "a=shell*", SHELL_COMMAND="mkdir made", jobs=2, **HUNT)
    assert run.status == 0 and not (run.folder / "made").exists(), run
    run = play(kind, "a=shell*", SHELL_COMMAND="test $REPEAT_CURRENT_ATTEMPT != 2", jobs=2, **HUNT)
    assert run.status != 0 and "attempt 2" in run.said, run


@BOTH_USERS
def test_what_the_setup_made_is_seen_but_not_changed(shop):
    setup = ["sh echo old >$TMPDIR/file", "open data", "write 12345678", "map"]
    test = ["sh test $(cat $ROOT/tmp/file) = old && rm $ROOT/tmp/file", "write more", "poke X"]
    run = shop.run(SETUP=setup, TEST=[*test, "sh test $(cat data) = X2345678more"], scope="test", jobs=2, **HUNT)
    assert run.status == 0, run
    assert shop.files() == {"data": "12345678"} and (shop.temporary / "file").exists()


def test_a_setup_that_runs_once_runs_outside(shop):
    run = shop.run(SETUP="sh mkdir by-setup", TEST="sh rmdir by-setup", skip_fixtures="setup", jobs=2, **HUNT)
    assert run.status == 0 and os.listdir(shop.work) == ["by-setup"], run


@pytest.mark.parametrize("ending", ["fail", "crash"])
def test_a_hunt_stops_at_its_first_failure(shop, ending):
    run = shop.run(TEST=["sh mkdir made", f"15: {ending}"], sandbox=1, until="fail", attempts=1000)
    assert run.status != 0 and "attempt 15 of" in run.said and os.listdir(shop.work) == [], run


@BOTH_USERS
def test_the_program_goes_on_outside(shop):
    run = shop.run(TEST="sh touch inside", AFTER="sh touch after; readlink /proc/self/ns/net >>$SEEN", **HUNT)
    assert run.status == 0, run
    assert list(shop.files()) == ["after"] and shop.seen == [os.readlink("/proc/self/ns/net")]


@BOTH_USERS
@pytest.mark.parametrize("scope", ["suite", "process"])
def test_the_frameworks_report_is_written_for_real(shop, scope):
    run = shop.run(CMOCKA_MESSAGE_OUTPUT="xml", CMOCKA_XML_FILE="report.xml", scope=scope, **HUNT)
    assert run.status == 0, run
    assert [case.get("name") for case in ElementTree.parse(shop.work / "report.xml").iter("testcase")] == ["test"]


@PLAIN_USER_ONLY
def test_permissions_hold_as_outside(shop):
    run = shop.run(TEST=["sh touch locked; chmod 0 locked", "1: open locked"], **HUNT)
    assert run.status == 1 and "open: Permission denied" in run.stderr, run


def test_a_mount_under_the_working_folder_gets_a_view_too(shop):
    mounted = 'mkdir inner && mount -t tmpfs inner inner && echo old >inner/data && "$0" && ls inner >>$SEEN'
    test = "sh test $(cat inner/data) = old && mkdir inner/made"
    run = shop.run(wrapper=["unshare", "-Urm", "sh", "-c", mounted], TEST=test, **HUNT)
    assert run.status == 0 and shop.seen == ["data"], run


def test_mounts_within_mounts_under_a_temporary_folder_are_no_obstacle(shop):
    """The second user namespace locks them, as those of a container are."""
    mounted = "for folder in $TMPDIR/a $TMPDIR/a/b; do mkdir $folder && mount -t tmpfs inner $folder; done"
    script = f'{mounted} && echo old >$TMPDIR/a/b/data && unshare -Ur "$0" && ls $TMPDIR/a >>$SEEN'
    test = "sh test $(cat $TMPDIR/a/b/data) = old && mkdir $TMPDIR/a/made"
    run = shop.run(wrapper=["unshare", "-Urm", "sh", "-c", script], TEST=test, **HUNT)
    assert run.status == 0 and shop.seen == ["b"], run


def test_refuses_where_namespaces_are_not_allowed(shop):
    strict = compile_c(["files/no_calls.c"], name="no_calls")
    run = shop.run(wrapper=[strict], TEST="sh touch ran", jobs=2, **HUNT)
    assert run.status == 2 and shop.files() == {}, run
    assert run.said.count("namespaces are not allowed") == 1 and "--security-opt" in run.said
    assert "namespaces are not allowed" in run_command([strict, INSPECT, "doctor", built("steps")]).stdout


def jobs_used(shop, outside, step, attempts):
    one_processor = ["taskset", "-c", min(os.sched_getaffinity(0)), *outside]
    test = ["sh echo told $REPEAT_CURRENT_JOB >&9", step]
    run = shop.run(wrapper=one_processor, TEST=test, **{**HUNT, "jobs": "auto", "attempts": attempts})
    assert run.status == 0 and len(told(run)) == attempts, run
    return len(set(told(run)))


def test_auto_goes_past_the_processors_for_a_test_that_sleeps(shop, outside):
    assert jobs_used(shop, outside, "sleep 500", 12) > 1


def test_auto_stays_at_the_processors_for_a_test_that_computes(shop, outside):
    assert jobs_used(shop, outside, "sh i=0; while [ $i -lt 50000 ]; do i=$((i + 1)); done", 8) == 1


@pytest.mark.skipif(os.getuid() != 0, reason="only root can take a user ID that no other process has")
@PLAIN_USER_ONLY
def test_auto_stays_within_the_limit_on_processes(shop):
    shop.user = 60000 + os.getpid() % 5000
    for path in (shop.root, shop.work, shop.temporary):
        shop.give(path)
    run = shop.run(wrapper=["prlimit", "--nproc=30"], TEST=["sleep 200"], criteria="every", jobs="auto", attempts=40)
    assert run.status == 0 and "40 clean attempts" in run.said, run
