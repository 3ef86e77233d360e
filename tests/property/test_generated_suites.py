"""Generated suites against the model. explore.py is a process of its own because it adopts orphans."""

import re
import sys
from pathlib import Path

import pytest

from harness import BUILD, run

BATCH = 100


def explore(first, *options):
    command = [sys.executable, "-B", Path(__file__).with_name("explore.py"), first, first + BATCH, "--most=1", *options]
    done = run(command, LIBREPEAT_BUILD=BUILD)
    assert done.returncode == 0, done.stdout + done.stderr
    compared = re.search(r"(\d+) compared with the model", done.stdout)
    assert int(compared[1]) >= 0.85 * BATCH, done.stdout


@pytest.mark.parametrize("first", range(0, 10 * BATCH, BATCH))
def test_runs_follow_the_model(first):
    explore(first)


def test_the_model_knows_the_bare_frameworks():
    explore(0, "--bare")
    explore(BATCH, "--bare")
