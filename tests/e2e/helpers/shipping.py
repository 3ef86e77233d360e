"""What the tests of the Makefile and the scripts share."""

import os
import shutil
import subprocess

from harness import CHECK, CMOCKA, ROOT, compile_c, environment

SOURCE_PARTS = ["Makefile", ".clang-format", ".clang-tidy", "preload", "inspect", "scripts", "docs"]


def copy_source(folder):
    """The working tree without its tests, for a test to build, change or delete."""
    folder.mkdir()
    for name in SOURCE_PARTS:
        copy = shutil.copytree if (ROOT / name).is_dir() else shutil.copy
        copy(ROOT / name, folder / name)
    return folder


def run_tool(command, cwd=None, check=True, **variables):
    """For builds, which take long and must not inherit the variables of the make that runs the tests."""
    inherited = ("BUILD", "CC", "CFLAGS", "CPPFLAGS", "LDFLAGS", "PREFIX", "DESTDIR", "RUNS", "SEED", "GIT_DIR")
    clean = {name: value for name, value in environment().items() if name not in inherited}
    result = subprocess.run(
        [str(word) for word in command],
        cwd=cwd,
        env=clean | {name: str(value) for name, value in variables.items()},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
        timeout=1200,
    )
    assert not check or result.returncode == 0, result.stdout + result.stderr
    return result


def make(source, *arguments, check=True):
    return run_tool(["make", f"-j{os.cpu_count()}", *arguments], cwd=source, check=check)


def files_in(folder):
    return sorted(str(path.relative_to(folder)) for path in folder.rglob("*") if not path.is_dir())


def flaky_setup(framework):
    flags = {"cmocka": CMOCKA, "check": CHECK}[framework]
    return compile_c([f"shipping/{framework}_flaky_setup.c"], flags)


def assert_recovered_with_dwarf_name(result):
    """Only DWARF gives the fixture's file, and only the installed repeat-inspect reads DWARF."""
    assert result.returncode == 0, result.stdout + result.stderr
    own_lines = [line for line in result.stderr.splitlines() if line.startswith("repeat: ")]
    assert any("attempt 1 of 3" in line for line in own_lines), result.stderr
    assert any("open_store" in line and "_flaky_setup.c:" in line for line in own_lines), result.stderr
