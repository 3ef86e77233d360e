"""What a file holds decides whether it is hooked, never its path or its name."""

import shutil

import pytest
from builds import compile_suite, linked_to
from harness import INSPECT, RUN, compile_c, run
from scripted import Kind, each

BUILT_IN = [Kind(name) for name in ("check", "cunit-static", "gtest", "unity")]
# These lead to the run's own folder, and say nothing of tests.
HERE = "/../../proc/self/cwd"


def play_in(folder, command, do="b=fail", **variables):
    return run(command, folder, preload=True, DO=do, **variables)


@each(BUILT_IN)
@pytest.mark.parametrize("path", [f"/usr/bin{HERE}/tool", f"/usr/lib{HERE}/sh", "./python3"])
def test_a_program_is_hooked_by_any_path(tmp_path, kind, path):
    shutil.copy(kind.program, tmp_path / path.rpartition("/")[2])
    result = play_in(tmp_path, [path])
    assert result.returncode == 0 and "so it is flaky" in result.stderr, result


@pytest.mark.parametrize("folder", ["linux-x86", f"/usr/lib{HERE}/linux-x86"])
@pytest.mark.parametrize("name", ["libsuite.so", "libcheck.so.9"])
def test_a_library_with_a_hidden_framework_is_hooked_from_any_folder(tmp_path, folder, name):
    library = compile_suite("check", "-shared", "-fPIC", "-Wl,--exclude-libs,ALL", f"-Wl,-soname,{name}", name=name)
    (tmp_path / "linux-x86").mkdir()
    shutil.copy(library, tmp_path / "linux-x86")
    program = compile_c([], [library])
    result = play_in(tmp_path, [program], LD_LIBRARY_PATH=folder)
    assert result.returncode == 0 and "so it is flaky" in result.stderr, result
    assert run([INSPECT, "doctor", program], tmp_path, LD_LIBRARY_PATH=folder).returncode == 0


def test_a_unity_without_setjmp_is_named_by_any_path(tmp_path):
    kind = Kind("unity")
    shutil.copy(kind.link(kind.sources, ["-DUNITY_EXCLUDE_SETJMP_H"]), tmp_path / "tool")
    assert "Unity was built without setjmp()" in play_in(tmp_path, ["./tool"], do="").stderr


@each(BUILT_IN)
def test_a_stripped_program_is_named_by_any_path(tmp_path, kind):
    assert run(["strip", "-o", tmp_path / "tool", kind.program]).returncode == 0
    assert "the file is stripped" in play_in(tmp_path, [f"/usr/bin{HERE}/tool"], do="").stderr


@pytest.mark.parametrize("flags", [[], ["-s"]], ids=["with symbols", "stripped"])
def test_glib_tests_in_a_library_are_hooked(play, flags):
    kind = Kind("glib")
    library = compile_c(kind.sources, ["-shared", "-fPIC", *flags, *kind.flags], name="libsuite.so")
    ran = play(kind, "b=fail", command=[compile_c([], linked_to(library))])
    assert (ran.status, ran.count("b")) == (0, 2), ran


def test_a_static_program_is_not_taken_for_the_loader(tmp_path):
    source = tmp_path / "static.c"
    source.write_text('#include <stdlib.h>\nint main(void) { return atoi(getenv("REPEAT_CURRENT_ATTEMPT") ?: "1") < 2; }\n')
    shutil.copy(compile_c([source], ["-static-pie"]), tmp_path / "ld.so-cache")
    result = run([RUN, "--rollback", "memory", "./ld.so-cache"], tmp_path)
    assert result.returncode == 0 and "flaky" in result.stderr, result
