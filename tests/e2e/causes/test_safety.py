"""diagnose and sweep change none of the user's files, and their sandbox makes no correct test fail."""

import contextlib
import ctypes
import json
import os
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from pathlib import Path

import pytest
from errands import call, diagnose, inspect, program, snapshot, with_namespaces
from harness import PATIENCE, RUN, compile_c, process_table
from workshop import BOTH_USERS, PLAIN_USER_ONLY, shop  # noqa: F401

pytestmark = with_namespaces
HAS_LANDLOCK = ctypes.CDLL(None).syscall(444, 0, 0, 1) > 0
with_landlock = pytest.mark.skipif(not HAS_LANDLOCK, reason="this kernel has no Landlock")
# Without the first test, the second deletes the project's own file.
CARELESS = "files enters ensure=scratch enter=scratch write=notes deletes remove=notes".split()


@pytest.fixture
def places(shop):
    """Folders of the user's that lie outside the working folder, each with a file."""
    made = [Path(tempfile.mkdtemp(prefix="librepeat-test-", dir=parent)) for parent in ("/var/tmp", "/dev/shm")]
    folders = [*map(shop.give, made), shop.folder("home")]
    for folder in folders:
        (folder / "kept").write_text("precious")
        shop.give(folder / "kept")
    yield folders
    for folder in made:
        shutil.rmtree(folder)


def without_namespaces(shop):
    return [shop.reachable(compile_c(["files/no_calls.c"], name="no_calls"))]


def sandboxed(shop, script, **more):
    return inspect(shop, "sandbox", "--", "sh", "-c", script, **more)


@BOTH_USERS
def test_diagnose_and_its_command_change_no_file_anywhere(shop, places):
    shop.write("notes", "precious")
    temporary, memory, home = places
    steps = [f"write={temporary}/kept", f"sh=echo child >>{memory}/kept", f"chmod={home}/kept", "absent=scratch"]
    before = snapshot(shop.work, *places)
    finding = diagnose(
        shop, "files/deletes", [program(shop), *CARELESS, *steps, "present=../notes"], BEFORE_MAIN=f"write={home}/new"
    )
    assert (finding["cause"], finding["culprits"]) == ("needs-earlier-test", ["files/enters"]), finding
    shown = call(shop, ["sh", "-c", finding["command"]])
    assert shown.returncode != 0 and "present=../notes did not work" in shown.stdout + shown.stderr, shown
    assert snapshot(shop.work, *places) == before and os.listdir(shop.temporary) == []


@BOTH_USERS
@pytest.mark.parametrize("only", [[], ["--only=files/deletes"]], ids=["all", "only"])
def test_a_sweep_changes_no_more_than_its_command(shop, only):
    shop.write("notes", "precious")
    command = ["sh", "-c", '"$0" "$@"', program(shop), *CARELESS, "append=log"]
    result = inspect(shop, "sweep", "--json", "--duration=1s", *only, "--", *command)
    assert result.returncode == 0 and json.loads(result.stdout)["findings"] == [], result
    assert shop.files() == {"notes": "precious", "scratch/log": "files"}


@BOTH_USERS
def test_other_mounts_are_covered_also_inside_the_working_folder(shop):
    shop.write("notes", "precious")
    shop.folder("other")
    shop.folder("work/inner")
    shop.write("inner/hidden", "")
    mount = 'for place in inner ../other; do mount -t tmpfs more $place; echo old >$place/data; done; "$@"; cat */data ../*/data'
    change = "rm notes inner/data && echo new >../other/data && mkdir made && cat ../other/data"
    result = sandboxed(shop, change, wrapper=["unshare", "-Urm", "sh", "-c", mount, "sh"])
    assert result.stdout.split() == ["new", "old", "old"], result
    assert shop.files() == {"notes": "precious", "inner/hidden": ""}


@pytest.mark.skipif(os.getuid() != 0, reason="it takes root to be another user")
@PLAIN_USER_ONLY
def test_the_users_folder_is_writable_behind_those_of_others(shop):
    data = shop.root / "of-root" / "deeper" / "data"
    data.mkdir(parents=True)
    shop.give(data)
    result = sandboxed(shop, "touch $DATA/new && ! touch $DATA/../new", DATA=data)
    assert result.returncode == 0 and os.listdir(data) == [], result


@pytest.mark.skipif(os.getuid() != 0, reason="it takes root to give up a capability")
def test_root_without_the_right_to_mount_can_still_change_files_of_others(shop):
    os.chown(shop.write("theirs", "precious"), 1234, 1234)
    result = sandboxed(shop, "echo new >theirs && stat -c %u theirs", wrapper=["setpriv", "--bounding-set=-sys_admin"])
    assert result.stdout == "1234\n" and shop.files() == {"theirs": "precious"}, result


@BOTH_USERS
@pytest.mark.parametrize("kind", [[], pytest.param(["--read-only"], marks=with_landlock)], ids=["full", "read-only"])
def test_the_ending_is_passed_on_and_no_process_is_left(shop, kind):
    """The pipe stays open for as long as the daemon lives."""
    ended = inspect(shop, "sandbox", *kind, "--", "sh", "-c", "setsid sleep 1000 & kill -SEGV $$")
    assert ended.returncode == -signal.SIGSEGV
    assert inspect(shop, "sandbox", *kind, "--", "sh", "-c", "exit 7").returncode == 7


def test_a_stale_process_id_hits_nothing_outside(shop):
    if call(shop, ["unshare", "-Urmpf", "--mount-proc", "true"]).returncode != 0:
        pytest.skip("this system allows no new /proc")
    with subprocess.Popen(["sleep", "1000"]) as bystander:
        sandboxed(shop, f"[ $$ = {bystander.pid} ] || kill -KILL {bystander.pid}")
        bystander.terminate()
        assert bystander.wait() == -signal.SIGTERM


def test_process_ids_differ_between_runs(shop):
    assert sandboxed(shop, "echo $$").stdout != sandboxed(shop, "echo $$").stdout


def lifelike_steps(shop):
    """Those that work outside a sandbox on this machine."""
    steps = ["listen=localhost", f"listen={socket.gethostname()}", "listen=./socket", "remove=socket", "pty="]
    steps += ["sh=echo x >/dev/shm/librepeat-$$ && rm /dev/shm/librepeat-$$", "sh=test -O . && mktemp && unshare -U true"]
    fixed = Path("/etc/hosts").read_text().split()
    steps = [step for step in steps if "listen=" not in step or "/" in step or step[len("listen=") :] in fixed]
    return [step for step in steps if call(shop, [program(shop), "s", "t", step, "remove=socket"]).returncode == 0]


@BOTH_USERS
def test_a_correct_test_passes_in_the_full_sandbox(shop):
    result = inspect(shop, "sandbox", "--", program(shop), "s", "t", *lifelike_steps(shop))
    assert result.returncode == 0, result


@BOTH_USERS
def test_a_correct_test_passes_in_the_sandbox_of_a_hunt(shop):
    shop.write("old", "")
    hunt = [shop.reachable(RUN), "--scope=test", "--criteria=every", "--attempts=2", "--sandbox", program(shop)]
    result = call(shop, [*hunt, "s", "t", *lifelike_steps(shop), "device=old"])
    assert result.returncode == 0, result


def passes_under_diagnose(shop, steps, **variables):
    """A fault that only its second run shows ends the diagnosis early."""
    command = [program(shop), "s", "t", *steps, "sh=mkdir $TMPDIR/once"]
    return diagnose(shop, "s/t", command, **variables)["cause"] == "not-repeatable"


@contextlib.contextmanager
def demanding_steps(shop, kind):
    shop.folder("work/old")
    shop.folder("work/old/inner")
    os.link(shop.write("old/inner/one", "old"), shop.work / "twin")
    with socket.create_server(("127.0.0.1", 0), backlog=4096) as port, socket.socket(socket.AF_UNIX) as local:
        local.bind(str(shop.root / "server"))
        local.listen(4096)
        shop.give(shop.root / "server")
        yield {
            "old files": ["rename=old,new", "write=twin", "reread=new/inner/one", "rename=new,old", "device=twin"],
            "servers": [f"connect={port.getsockname()[1]}", f"connect={shop.root}/server"],
            "owners": ["roots=/"],
        }[kind]


@PLAIN_USER_ONLY
@pytest.mark.parametrize("kind", ["old files", "servers", pytest.param("owners", marks=with_landlock)])
def test_a_test_that_needs_more_gets_another_sandbox(shop, kind):
    with demanding_steps(shop, kind) as steps:
        before = snapshot(shop.work)
        assert passes_under_diagnose(shop, steps)
        assert snapshot(shop.work) == before


@PLAIN_USER_ONLY
def test_a_file_can_be_renamed_out_of_tmpdir_as_on_the_machine(shop, places):
    if places[0].stat().st_dev != shop.work.stat().st_dev:
        pytest.skip("/tmp and /var/tmp are different file systems")
    assert passes_under_diagnose(shop, ["sh=touch $TMPDIR/new", "rename=$/new,moved"], TMPDIR=places[0])


@with_landlock
@BOTH_USERS
def test_without_namespaces_a_program_gets_a_copy_of_its_folder(shop):
    shop.write("notes", "precious")
    shop.write("../above", "precious")
    command = [program(shop), *CARELESS, "chmod=notes", f"remove={shop.root}/above", "present=../notes"]
    before = snapshot(shop.work)
    finding = diagnose(shop, "files/deletes", command, wrapper=without_namespaces(shop))
    assert (finding["cause"], finding["culprits"]) == ("unknown", []), finding
    assert "experiments were left out" in finding["explanation"] and "--security-opt" in finding["remedy"]

    command = [program(shop), *CARELESS, "present=../notes", "present=../../above"]
    finding = diagnose(shop, "files/deletes", command, wrapper=without_namespaces(shop))
    assert (finding["cause"], finding["culprits"]) == ("needs-earlier-test", ["files/enters"]), finding
    shown = call(shop, ["sh", "-c", finding["command"]], wrapper=without_namespaces(shop))
    assert "present=../notes did not work" in shown.stdout + shown.stderr, shown
    assert snapshot(shop.work) == before and (shop.root / "above").exists() and os.listdir(shop.temporary) == []


@with_landlock
def test_without_namespaces_an_old_leftover_is_named_and_stays(shop):
    shop.write("left", "precious")
    finding = diagnose(shop, "s/t", [program(shop), "s", "t", "sh=mkdir left"], wrapper=without_namespaces(shop))
    assert (finding["cause"], finding["resource"], shop.files()) == ("not-repeatable", "left", {"left": "precious"})


@with_landlock
def test_without_namespaces_a_sweep_leaves_out_a_program_that_writes_elsewhere(shop):
    """It has all the time it wants, and ends when it has nothing left to run."""
    shop.write("notes", "precious")
    command = [program(shop), *CARELESS, f"append={shop.root}/log"]
    result = inspect(shop, "sweep", "--json", "--duration=1h", "--", *command, wrapper=without_namespaces(shop))
    swept = json.loads(result.stdout)
    assert swept["findings"] == [] and "files/deletes" in str(swept["notCovered"]), result
    assert "namespaces are not allowed" in result.stderr
    assert shop.files() == {"notes": "precious"} and (shop.root / "log").read_text() == "files"


@with_landlock
def test_without_namespaces_other_programs_are_still_diagnosed(shop):
    shop.folder("work/inner")
    command = [program(shop), *"s moves enter=inner looks sh=mktemp absent=inner".split()]
    finding = diagnose(shop, "s/looks", command, wrapper=without_namespaces(shop))
    assert (finding["cause"], finding["culprits"]) == ("needs-earlier-test", ["s/moves"]), finding
    shown = call(shop, ["sh", "-c", finding["command"]], wrapper=without_namespaces(shop))
    assert "absent=inner did not work" in shown.stdout + shown.stderr and os.listdir(shop.temporary) == []


def test_with_no_protection_at_all_nothing_is_run(shop):
    command = [program(shop), "s", "t", "write=ran"]
    finding = diagnose(shop, "s/t", command, wrapper=without_namespaces(shop), NO_LANDLOCK=1)
    assert (finding["cause"], finding["runs"], shop.files()) == ("unknown", 0, {})
    assert "--no-sandbox" in finding["remedy"]


def test_the_next_command_removes_the_folder_of_one_that_was_killed_with_its_cleaner(shop):
    def wait_until(condition):
        deadline = time.monotonic() + PATIENCE
        while not condition():
            assert time.monotonic() < deadline
            time.sleep(0.01)

    def locked():
        return [path.parent for path in shop.temporary.glob("sweep-*/librepeat-lock-*")]

    (shop.temporary / "sweep-theirs").mkdir()
    quick = ["diagnose", "--limit=1ms", "s/t", "--", program(shop), "s", "t"]
    with inspect(shop, "sweep", "--", "sleep", "1000", start=True) as sweep:
        try:
            wait_until(locked)
            inspect(shop, *quick)
            assert len(locked()) == 1
            os.kill(sweep.pid, signal.SIGSTOP)
            children = [child for child, (_, parent) in process_table().items() if parent == sweep.pid]
            for child in children:
                os.kill(child, signal.SIGKILL)
        finally:
            sweep.kill()
    wait_until(lambda: not set(children) & {each for each, (state, _) in process_table().items() if state != "Z"})
    assert len(locked()) == 1
    wait_until(lambda: inspect(shop, *quick) and os.listdir(shop.temporary) == ["sweep-theirs"])
