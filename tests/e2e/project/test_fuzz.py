"""scripts/fuzz must notice what a target finds. CI runs it on the real targets."""

import shutil

import pytest
from harness import ROOT
from shipping import run_tool

TARGET = """
#include <limits.h>
#include <stdint.h>
#include <stdlib.h>
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size >= 12 && data[0] == 's' && data[5] == 'd' && data[11] == '!') { %s; }
    return 0;
}
"""
FAULTS = {
    "overread": ("volatile uint8_t past = data[size]", "heap-buffer-overflow"),
    "overflow": ("volatile int sum = INT_MAX; sum += data[0]", "signed integer overflow"),
}


@pytest.fixture
def tree(tmp_path):
    """The Makefile and the script, with planted targets in place of the project's code."""
    (tmp_path / "scripts").mkdir()
    shutil.copy(ROOT / "scripts/fuzz", tmp_path / "scripts")
    shutil.copy(ROOT / "Makefile", tmp_path)
    (tmp_path / "build/fuzz/obj").mkdir(parents=True)
    for name, body in {"sound": "", **{name: fault[0] for name, fault in FAULTS.items()}}.items():
        seeds = tmp_path / "tests/fuzz/seeds" / name
        seeds.mkdir(parents=True)
        (seeds / "seed").write_text("seeded input" if name == "sound" else "seeded word!")
        (tmp_path / f"tests/fuzz/fuzz_{name}.c").write_text(TARGET % body)
    return tmp_path


def test_findings_fail_the_run_and_are_kept(tree):
    result = run_tool([tree / "scripts/fuzz"], check=False, RUNS=500)
    assert result.returncode == 1
    assert "fuzz: sound: 500 inputs" in result.stdout
    for name, (_, report) in FAULTS.items():
        assert f"fuzz: {name}: FAILED" in result.stderr
        [finding] = (tree / "build/fuzz/findings").glob(f"{name}-*")
        assert report in run_tool([tree / f"build/fuzz/fuzz_{name}", finding], check=False).stderr


def test_one_target_runs_alone_and_leaves_its_seeds(tree):
    result = run_tool([tree / "scripts/fuzz", "sound"], RUNS=500)
    assert [line.split(",")[0] for line in result.stdout.splitlines()] == ["fuzz: sound: 500 inputs"]
    assert [path.name for path in (tree / "tests/fuzz/seeds/sound").iterdir()] == ["seed"]


@pytest.mark.parametrize(
    "arguments, variables, message",
    [
        (["nothing"], {}, "the targets are overflow overread sound"),
        ([], {"RUNS": "many"}, "RUNS is 'many'"),
        ([], {"RUNS": "0"}, "RUNS is '0'"),
        ([], {"SEED": "-1"}, "SEED is '-1'"),
    ],
)
def test_bad_requests_are_refused(tree, arguments, variables, message):
    result = run_tool([tree / "scripts/fuzz", *arguments], check=False, **variables)
    assert result.returncode == 2
    assert message in result.stderr
