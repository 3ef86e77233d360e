"""Coverage counts only the accepted attempt, and keeps what other programs add meanwhile."""

import re
import subprocess

import pytest
from harness import CHECK, PATIENCE, SUITES, environment, needs, run

FUNCTIONS = ["earlier", "steady", "give_up", "neighbour"]
ACCEPTED = {"earlier": 1, "steady": 1, "give_up": 0, "neighbour": 0}


def build(folder, compiler, *flags):
    assert run([compiler, *flags, "-c", SUITES / "builds/covered.c"], cwd=folder).returncode == 0
    assert run([compiler, *flags, "covered.o", *CHECK, "-o", "covered"], cwd=folder).returncode == 0
    return folder / "covered"


def gcov_counts(folder, reader=("gcov",)):
    run([*reader, "-b", "covered.o"], cwd=folder)
    called = dict(re.findall(r"^function (\w+) called (\d+)", (folder / "covered.c.gcov").read_text(), re.M))
    return {name: int(called[name]) for name in FUNCTIONS}


@pytest.mark.parametrize("variables", [{}, {"REPEAT_ISOLATION": "exec"}, {"REPEAT_SCOPE": "process"}, {"REPEAT_SCOPE": "test"}], ids=str)
@pytest.mark.parametrize("compiler, reader", [("gcc", ["gcov"]), ("clang", ["llvm-cov", "gcov"])])
def test_a_discarded_attempt_is_not_counted(tmp_path, compiler, reader, variables):
    needs(reader[0])
    ran = run([build(tmp_path, compiler, "--coverage")], cwd=tmp_path, preload=True, **variables)
    assert ran.returncode == 0 and "1 flaky" in ran.stderr, ran.stderr
    assert gcov_counts(tmp_path, reader) == ACCEPTED


def test_the_counts_of_other_programs_stay(tmp_path):
    program = build(tmp_path, "gcc", "--coverage")
    run([program, "before"], cwd=tmp_path)
    streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    started = subprocess.Popen([program], cwd=tmp_path, env=environment(True, MEET=1), **streams)
    assert started.stdout.readline() == "waiting\n"
    run([program, "meanwhile"], cwd=tmp_path)
    (tmp_path / "answer").touch()
    assert "1 flaky" in started.communicate(timeout=PATIENCE)[1]
    assert gcov_counts(tmp_path) == {**ACCEPTED, "steady": 3, "neighbour": 2}


@pytest.mark.parametrize("pattern", ["%p", "%m"])
def test_clangs_profiles_of_a_discarded_attempt_are_undone(tmp_path, pattern):
    needs("llvm-profdata")
    program = build(tmp_path, "clang", "-fprofile-instr-generate")

    def counts(name, preload):
        ran = run([program], cwd=tmp_path, preload=preload, LLVM_PROFILE_FILE=f"{name}-{pattern}.profraw")
        assert ran.returncode == 0, ran.stderr
        run(["llvm-profdata", "merge", "-o", name, *tmp_path.glob(f"{name}-*.profraw")], cwd=tmp_path)
        shown = run(["llvm-profdata", "show", "--all-functions", name], cwd=tmp_path).stdout
        called = dict(re.findall(r"(\w+):\n.*\n.*\n +Function count: (\d+)", shown))
        return [called[function] for function in FUNCTIONS]

    assert counts("retried", True) == counts("bare", False)
