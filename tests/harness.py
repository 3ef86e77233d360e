"""What every end-to-end test needs: the built products, a compiler and a clean environment."""

import contextlib
import fcntl
import hashlib
import json
import os
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
BUILD = Path(os.environ.get("LIBREPEAT_BUILD", ROOT / "build")).resolve()
LIBRARY = BUILD / "librepeat.so"
RUN = BUILD / "repeat-run"
INSPECT = BUILD / "repeat-inspect"
SUITES = ROOT / "tests" / "suites"
COMPILED = (BUILD / "suites").resolve()
# scripts/packages.bash puts it there.
UNITY = Path(os.environ.get("XDG_CACHE_HOME") or Path(os.environ.get("HOME") or "/tmp", ".cache"), "librepeat", "unity")

# repeat-run keeps a history there, which must not be the user's own.
os.environ["XDG_STATE_HOME"] = str(BUILD / "state")

# Only a guard against a hung test run; no test measures time with it.
PATIENCE = int(os.environ.get("LIBREPEAT_PATIENCE", "120"))


def needs(program):
    """The name of a program that only `scripts/test --all` installs. The test is skipped without it."""
    if shutil.which(program) is None:
        pytest.skip(f"needs {program}")
    return program


def gstreamer_flags():
    if subprocess.run(["pkg-config", "--exists", "gstreamer-check-1.0"]).returncode != 0:
        pytest.skip("needs libgstreamer1.0-dev")
    return link_flags("gstreamer-check-1.0")


def link_flags(package):
    found = subprocess.run(["pkg-config", "--cflags", "--libs", package], check=True, capture_output=True, text=True)
    return shlex.split(found.stdout)


CMOCKA = link_flags("cmocka")
CHECK = link_flags("check")
HAS_CMOCKA_2 = subprocess.run(["pkg-config", "--atleast-version=2", "cmocka"]).returncode == 0


def skip_without_legacy_runners():
    if HAS_CMOCKA_2:
        pytest.skip("CMocka 2 has dropped the runners of Cmockery")


def compile_c(sources, flags=(), name="tests", compiler="gcc"):
    """Builds once for each distinct input, also when several test processes ask at the same moment."""
    sources = [SUITES / source for source in sources]
    command = [compiler, "-g", "-D_GNU_SOURCE", f"-I{ROOT / 'preload'}", *map(str, sources), *map(str, flags)]
    digest = hashlib.sha256(repr((command, name)).encode())
    headers = {header for source in sources for header in source.parent.glob("*.h")}
    for path in [*sources, *sorted(headers), SUITES / "outside.h", *(ROOT / "preload").glob("*.h")]:
        digest.update(path.read_bytes())
    folder = COMPILED / digest.hexdigest()[:16]
    folder.mkdir(parents=True, exist_ok=True)
    with open(folder / ".lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / ".done").exists():
            built = subprocess.run([*command, "-o", name], cwd=folder, capture_output=True, text=True)
            assert built.returncode == 0, built.stderr
            (folder / ".done").touch()
    return folder / name


def process_table():
    """The state and parent of each process. Path.glob() would raise for one that ends meanwhile."""
    table = {}
    for name in filter(str.isdigit, os.listdir("/proc")):
        with contextlib.suppress(OSError):
            state, parent = Path(f"/proc/{name}/stat").read_text().rpartition(")")[2].split()[:2]
            table[int(name)] = (state, int(parent))
    return table


def environment(preload=False, **variables):
    """The caller's environment without anything that steers the library or a framework."""
    steering = ("REPEAT_", "LIBREPEAT_", "CK_", "CMOCKA_", "SLURM_", "LD_PRELOAD", "NO_COLOR", "MAKE", "MFLAGS")
    steering += ("G_", "GTEST_", "GITHUB_", "CI_")
    result = {name: value for name, value in os.environ.items() if not name.startswith(steering)}
    if preload:
        result["LD_PRELOAD"] = str(LIBRARY)
    result.update({name: str(value) for name, value in variables.items()})
    return result


def run(command, cwd=None, preload=False, stdin=None, pass_fds=(), **variables):
    return subprocess.run(
        [str(word) for word in command],
        cwd=cwd,
        env=environment(preload, **variables),
        input=stdin or "",
        pass_fds=pass_fds,
        capture_output=True,
        text=True,
        errors="replace",
        timeout=PATIENCE,
        start_new_session=True,
    )


def read_events(folder):
    return [
        json.loads(line) for path in sorted(Path(folder).glob("*.jsonl")) for line in path.read_bytes().splitlines()
    ]
