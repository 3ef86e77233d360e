"""Each command of the README, typed at an interactive shell in a project that has its flaky test."""

import re
import shutil

import pytest
from driven import ctest
from harness import BUILD, CMOCKA, ROOT, compile_c
from shell import GDB_PROMPT, PROMPT, Shell

README = (ROOT / "README.md").read_text()
TEST = "cache/evicts_oldest"
# test_scripts.py runs those in scripts/.
COMMANDS = [
    *re.findall(r"^\$ (.*)", README, re.M),
    *re.findall(r"`((?:repeat-run |repeat-inspect |LD_PRELOAD=)[^`]+)`", README),
]


@pytest.fixture
def shell(tmp_path):
    (tmp_path / "build").mkdir()
    for name in ("repeat-run", "repeat-inspect", "librepeat.so"):
        (tmp_path / "build" / name).symlink_to(BUILD / name)
    shutil.copy(compile_c(["launcher/readme_cache.c"], ["-O0", *CMOCKA]), tmp_path / "build")
    (tmp_path / "tests").symlink_to("build/tests")
    (tmp_path / "Makefile").write_text("check:\n\t./tests\n")
    ctest(tmp_path, "./tests")
    with Shell(tmp_path, XDG_STATE_HOME=tmp_path / "state") as started:
        yield started


def test_no_command_is_overlooked():
    assert len(COMMANDS) >= 9
    assert all(f"`{command}`" in README and command in COMMANDS for command in re.findall(r"^\|.*\| `(.*)` \|$", README, re.M))


def test_the_sample_output_is_what_is_printed(shell):
    command, *lines = re.search(r"^\$ (.*?)\n```", README, re.M | re.S)[1].splitlines()
    shown = shell.run(command)[1]
    assert all(line.partition(" at ")[0] in shown for line in lines if line != "..."), shown


@pytest.mark.parametrize("command", COMMANDS)
def test_command(shell, command, tmp_path):
    words = command.split()
    if words[:2] in (["repeat-inspect", "report"], ["repeat-inspect", "diagnose"]):
        # A failure that needs no search keeps the diagnosis short.
        shell.run("export ALWAYS_FAILS=1; repeat-run ctest")
    shown = shell.type(f"{command}\n", f"{PROMPT}|{GDB_PROMPT}|sweep: [^\n]* left, ")
    if "--gdb" in words:
        shell.type("print entries\n", f"= 3.*{GDB_PROMPT}")
        shown += shell.type("detach\nquit\n", PROMPT)
    elif not re.search(PROMPT, shown):
        shown += shell.type("\x03", PROMPT)
    finds_failure = bool({"--gdb", "sweep", "--duration"} & set(words))
    assert int(re.search(r"<status (\d+)> ", shown)[1]) == finds_failure and "Stopped" not in shown, shown
    assert ("CMocka" if "doctor" in words else TEST) in shown.partition("\n")[2], shown
    assert all((tmp_path / word).stat().st_size > 0 for word in words if word.endswith((".xml", ".html")))
