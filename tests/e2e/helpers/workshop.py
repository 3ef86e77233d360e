"""Runs the programs of suites/files in a folder of their own, as the caller or as a user without privileges."""

import contextlib
import functools
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest
from harness import CMOCKA, LIBRARY, PATIENCE, compile_c, environment
from scripted import Run, variables_for

# No account has it, and unlike 65534 it cannot be taken for an owner that a user namespace does not map.
PLAIN_USER = 54321
BOTH_USERS = pytest.mark.parametrize("shop", ["caller", "plain"], indirect=True)
PLAIN_USER_ONLY = pytest.mark.parametrize("shop", ["plain"], indirect=True)


@functools.cache
def built(name, *flags):
    return compile_c([f"files/{name}.c"], ["-pthread", *CMOCKA, *flags], name=name)


class NoKind:
    variables = {}


class Workshop:
    """`work` is the program's working folder, and `root` holds whatever must lie outside it."""

    def __init__(self, root, user):
        self.root = root
        self.user = user
        self.work = self.folder("work")
        self.temporary = self.folder("tmp")
        self.library = self.reachable(LIBRARY)
        self.give(root)

    def give(self, path):
        if self.user is not None:
            os.chown(path, self.user, self.user, follow_symlinks=False)
        return path

    def folder(self, name):
        (self.root / name).mkdir()
        return self.give(self.root / name)

    def write(self, name, text):
        (self.work / name).write_text(text)
        return self.give(self.work / name)

    def reachable(self, file):
        """The build may lie in a folder that the other user cannot enter."""
        copy = self.root / file.name
        return file if self.user is None else copy if copy.exists() else Path(shutil.copy(file, copy))

    def start(self, program=None, wrapper=(), preload=True, cwd=None, **settings):
        """Lower-case keywords are settings. Upper-case ones are variables, and a list of steps for steps.c."""
        variables = {"SEEN": self.root / "seen", "TMPDIR": self.temporary, "HOME": self.root, "ROOT": self.root}
        for name, value in variables_for(NoKind, "", settings).items():
            variables[name] = "\n".join(value) if isinstance(value, list) else value
        if preload:
            variables["LD_PRELOAD"] = self.library
        identity = {} if self.user is None else {"user": self.user, "group": self.user, "extra_groups": []}
        return subprocess.Popen(
            [*map(str, wrapper), self.reachable(program or built("steps"))],
            cwd=cwd or self.work,
            env=environment(**variables),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            errors="replace",
            start_new_session=True,
            **identity,
        )

    def finish(self, process):
        try:
            output, errors = process.communicate(timeout=PATIENCE)
        except subprocess.TimeoutExpired:
            process.kill()
            raise
        return Run(self.root, subprocess.CompletedProcess(process.args, process.returncode, output, errors))

    def run(self, *arguments, **settings):
        return self.finish(self.start(*arguments, **settings))

    @property
    def seen(self):
        path = self.root / "seen"
        return path.read_text().split() if path.exists() else []

    def files(self):
        return {str(path.relative_to(self.work)): path.read_text() for path in self.work.rglob("*") if path.is_file()}

    def pause_step(self):
        """A step that waits until paused() has run its block. It changes no file."""
        for name in ("paused", "resumed"):
            os.mkfifo(self.root / name)
            self.give(self.root / name)
        return "sh cat $ROOT/paused $ROOT/resumed"

    @contextlib.contextmanager
    def paused(self):
        def meet(name):
            subprocess.run(["sh", "-c", f": >{name}"], cwd=self.root, timeout=PATIENCE, check=True)

        meet("paused")
        try:
            yield
        finally:
            meet("resumed")


@pytest.fixture
def shop(request):
    is_plain = getattr(request, "param", "caller") == "plain" and os.getuid() == 0
    root = Path(tempfile.mkdtemp(prefix="librepeat-test-")).resolve()
    root.chmod(0o755)
    yield Workshop(root, PLAIN_USER if is_plain else None)
    subprocess.run(["chmod", "-R", "u+rwx", root], check=False)
    shutil.rmtree(root)
