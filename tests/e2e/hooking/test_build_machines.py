"""The patcher on each kind of machine that it knows."""

import platform

import pytest
from harness import ROOT, compile_c, needs, run

PATCHER = [*sorted(ROOT.glob("preload/hooking/patch*.c")), ROOT / "preload/linux/x86_instruction.c"]
MACHINES = {platform.machine(), "aarch64"}


@pytest.mark.parametrize("machine", sorted(MACHINES))
@pytest.mark.parametrize("layout", ["-pie", "-no-pie"])
def test_a_patched_function_reaches_hook_and_original_or_is_left_alone(machine, layout):
    compiler = needs(f"{machine}-linux-gnu-gcc")
    program = compile_c(["builds/prologues.c", *PATCHER], [f"-I{ROOT}", layout], compiler=compiler)
    emulator = [] if machine == platform.machine() else [needs(f"qemu-{machine}"), "-L", f"/usr/{machine}-linux-gnu"]
    result = run([*emulator, program])
    rows = [line.split() for line in result.stdout.splitlines()]
    assert (result.returncode, len(rows)) == (0, 9), result
    for name, *values in rows:
        assert values == (["7", "8"] if name.startswith("refused") else ["107", "108"]), name
