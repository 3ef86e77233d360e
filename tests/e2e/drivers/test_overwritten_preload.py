"""Under repeat-run, a build file that sets LD_PRELOAD for a test does not keep the library out."""

import re
import shutil

import pytest
from harness import CMOCKA, LIBRARY, RUN, compile_c, run

CTEST = "CTestTestfile.cmake"
BUILD_FILES = {
    "ctest property": (CTEST, "add_test(t ./tests)\nset_tests_properties(t PROPERTIES ENVIRONMENT LD_PRELOAD=libm.so.6)"),
    "ctest env": (CTEST, "add_test(t env LD_PRELOAD=libm.so.6 ./tests)"),
    "cmake -E env": (CTEST, "add_test(t cmake -E env LD_PRELOAD=libm.so.6 ./tests)"),
    "ctest sh -c": (CTEST, 'add_test(t sh -c "LD_PRELOAD=libm.so.6 ./tests; exit")'),
    "meson": ("meson.build", "project('p')\ntest('t', find_program('tests'), env: {'LD_PRELOAD': 'libm.so.6'})"),
    "make recipe": ("Makefile", "check:\n\tLD_PRELOAD=libm.so.6 ./tests"),
    "make export": ("Makefile", "export LD_PRELOAD = libm.so.6\ncheck:\n\t./tests"),
}
COMMANDS = {CTEST: "ctest -V", "meson.build": "meson test -v -C build", "Makefile": "make"}


@pytest.mark.parametrize(
    "name, unhooked", [*((name, "ignore") for name in BUILD_FILES), ("ctest property", "repeat"), ("ctest env", "repeat")]
)
def test_the_test_is_hooked_and_its_children_are_left_alone(name, unhooked, tmp_path):
    file, text = BUILD_FILES[name]
    (tmp_path / file).write_text(text + "\n")
    shutil.copy(compile_c(["launcher/own_preload.c"], CMOCKA), tmp_path)
    if file == "meson.build":
        assert run(["meson", "setup", "build"], tmp_path).returncode == 0
    result = run([RUN, "--unhooked", unhooked, *COMMANDS[file].split()], tmp_path)
    assert result.returncode == 0 and "repeat: Passed, but flaky." in result.stderr, result.stdout + result.stderr
    seen = re.findall(r"(child|test) has (\S+)", result.stdout)
    assert seen == [("child", "libdl.so.2"), ("test", f"libm.so.6:{LIBRARY}"), ("child", "libdl.so.2")]


@pytest.mark.parametrize("unhooked", ["ignore", "repeat"])
def test_what_a_script_sets_for_its_own_children_is_left_alone(unhooked, tmp_path):
    (tmp_path / "script").write_text("LD_PRELOAD=libm.so.6 printenv LD_PRELOAD\nenv LD_PRELOAD= printenv LD_PRELOAD\n")
    (tmp_path / CTEST).write_text('add_test(t sh -c "sh script >seen")\n')
    assert run([RUN, "--unhooked", unhooked, "ctest"], tmp_path).returncode == 0
    assert (tmp_path / "seen").read_text() == "libm.so.6\n\n"


def test_without_repeat_run_nothing_is_put_back():
    result = run(["env", "LD_PRELOAD=libm.so.6", "printenv", "LD_PRELOAD"], preload=True, REPEAT_UNHOOKED="repeat")
    assert result.stdout == "libm.so.6\n"
