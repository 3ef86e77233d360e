"""Runs diagnose and sweep in a workshop, on programs whose tests are given as steps (suites/files/errands.c)."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest
from harness import INSPECT, PATIENCE, environment
from workshop import built

with_namespaces = pytest.mark.skipif(
    subprocess.run(["unshare", "-Urmn", "true"], capture_output=True).returncode != 0,
    reason="this system allows no namespaces",
)


def program(shop, name="errands"):
    """The library names a program after its file, so each name gets a copy."""
    copy = shop.root / name
    if not copy.exists():
        shop.give(Path(shutil.copy(built("errands"), copy)))
    return copy


def call(shop, command, wrapper=(), start=False, **variables):
    identity = {} if shop.user is None else {"user": shop.user, "group": shop.user, "extra_groups": []}
    process = subprocess.Popen(
        [*map(str, wrapper), *map(str, command)],
        cwd=shop.work,
        env=environment(**{"TMPDIR": shop.temporary, "HOME": shop.root, **variables}),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        **identity,
    )
    if start:
        return process
    output, errors = process.communicate(timeout=PATIENCE)
    return subprocess.CompletedProcess(command, process.returncode, output, errors)


def inspect(shop, *words, **more):
    return call(shop, [shop.reachable(INSPECT), *words], **more)


def diagnose(shop, test, command, **more):
    result = inspect(shop, "diagnose", "--json", "--attempts=2", "--duration=1h", "--timeout=1h", test, "--", *command, **more)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


def snapshot(*folders):
    """All that can be told about the files in them."""

    def describe(path):
        status = path.lstat()
        return status.st_mode, status.st_ino, status.st_ctime_ns, path.read_bytes() if path.is_file() else None

    return {path: describe(path) for folder in folders for path in Path(folder).rglob("*") if os.path.lexists(path)}
