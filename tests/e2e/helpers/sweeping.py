"""Runs repeat-inspect sweep on tests/suites/sweep. Most sweeps have all the time they want, and are interrupted."""

import fcntl
import os
import shutil
import signal
import subprocess
import time

import pytest
from harness import CMOCKA, INSPECT, PATIENCE, compile_c, environment

CTEST = """
add_test(order ../tests order)
set_tests_properties(order PROPERTIES WORKING_DIRECTORY own ENVIRONMENT "FROM_THE_BUILD=a b")
add_test(stable tests stable)
add_test(script sh -c "echo >>command-ran")
"""


def make_project(folder, ctest=CTEST):
    shutil.copy(compile_c(["sweep/project.c"], ["-pthread", *CMOCKA]), folder)
    (folder / "CTestTestfile.cmake").write_text(ctest.replace("../tests", str(folder / "tests")))
    for name in ("own", "tmp"):
        (folder / name).mkdir()
    (folder / "own/in-own-folder").touch()
    return folder


@pytest.fixture
def project(tmp_path):
    return make_project(tmp_path)


class Sweep:
    """One sweep. It gets one processor unless it asks for more, since it would fill any number of them."""

    def __init__(self, project, *words, processors=1, wrapper=(), **variables):
        self.project = project
        self.files = {name: os.memfd_create(name) for name in ("log", "stdout", "stderr")}
        fcntl.fcntl(self.files["log"], fcntl.F_SETFL, os.O_APPEND)
        log = fcntl.fcntl(self.files["log"], fcntl.F_DUPFD, 200)
        allowed = sorted(os.sched_getaffinity(0))
        chosen = {allowed[(os.getpid() + i) % len(allowed)] for i in range(processors)}
        self.process = subprocess.Popen(
            ["taskset", "-c", ",".join(map(str, chosen)), *wrapper, INSPECT, "sweep", "--duration=1h", *words],
            cwd=project,
            env=environment(TMPDIR=project / "tmp", LOG=log, **variables),
            stdin=subprocess.DEVNULL,
            stdout=self.files["stdout"],
            stderr=self.files["stderr"],
            pass_fds=[log],
        )
        os.close(log)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
        for file in self.files.values():
            os.close(file)

    def read(self, name):
        return os.pread(self.files[name], 1 << 26, 0).decode()

    def wait_until(self, name, holds):
        """Gives the lines of that file, once they are as wanted."""
        deadline = time.monotonic() + PATIENCE
        while True:
            has_ended = self.process.poll() is not None
            lines = self.read(name).split("\n")[:-1]
            if holds(lines):
                return lines
            assert not has_ended and time.monotonic() < deadline, (lines[-20:], self.read("stderr"), self.read("stdout"))
            time.sleep(0.02)

    def finish(self):
        self.process.wait(PATIENCE)
        return subprocess.CompletedProcess([], self.process.returncode, self.read("stdout"), self.read("stderr"))

    def interrupt(self):
        self.process.send_signal(signal.SIGINT)
        return self.finish()


def sweep(project, *words, **options):
    with Sweep(project, *words, **options) as running:
        return running.finish()


def sweep_until(project, news, count, *words, **options):
    """Presses Ctrl-C when `count` lines have held `news`."""
    with Sweep(project, *words, **options) as running:
        running.wait_until("stderr", lambda lines: sum(news in line for line in lines) >= count)
        result = running.interrupt()
    assert not list((project / "tmp").glob("sweep-*"))
    return result.returncode, result.stdout
