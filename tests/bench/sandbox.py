#!/usr/bin/python3
"""Attempts a second with REPEAT_SANDBOX and REPEAT_JOBS=auto against `ctest --repeat`, on two processors."""

import os
import socket
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))

from harness import CMOCKA, RUN, compile_c
from measure import Command

TARGET = 30
CTEST_ATTEMPTS = 20
SANDBOX_ATTEMPTS = 2000


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as server:
        return int(server.getsockname()[1])


def main() -> int:
    program = compile_c(["bench/fixed_port.c"], ["-O2", *CMOCKA])
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    port = {"PORT": free_port()}
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        Path("CTestTestfile.cmake").write_text(f'add_test(fixed_port "{program}")\n')
        # A failed attempt ends either command with a status that stops the benchmark.
        ctest = CTEST_ATTEMPTS / Command(["ctest", "--repeat", f"until-fail:{CTEST_ATTEMPTS}"], port).seconds()
        hunt = [RUN, "--until=fail", f"--attempts={SANDBOX_ATTEMPTS}", "--sandbox", "--jobs=auto", program]
        sandbox = SANDBOX_ATTEMPTS / Command(hunt, {**port, "LIBREPEAT_NO_WHOLE_RUNS": 1}).seconds()
        os.chdir("/")
    print(f"ctest {ctest:.1f} attempts a second, sandboxes {sandbox:.0f}: {sandbox / ctest:.0f} times (at least {TARGET})")
    return 0 if sandbox >= TARGET * ctest else 1


if __name__ == "__main__":
    sys.exit(main())
