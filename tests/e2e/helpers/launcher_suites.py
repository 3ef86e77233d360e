"""Short ways to the scripted program, for the tests of settings, rules files, reports and repeat-run."""

import contextlib
import shutil
import subprocess
import time

from harness import PATIENCE, environment
from scripted import CHECK_FORK, CMOCKA_KIND, each

each_framework = each([CMOCKA_KIND, CHECK_FORK])


def fails(times, test="b"):
    return f"{test}=" + ",".join(["fail"] * times)


def calls(result):
    return result.count("a"), result.count("b")


def named(kind, path):
    return shutil.copy(kind.program, path)


@contextlib.contextmanager
def hanging(command, folder, **variables):
    """The process, once its test `b` hangs."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=folder, env=environment(DO="b=hang", **variables), **pipes) as process:
        try:
            deadline = time.monotonic() + PATIENCE
            while not (folder / "hanging").exists():
                assert process.poll() is None and time.monotonic() < deadline
                time.sleep(0.01)
            yield process
        finally:
            process.kill()
