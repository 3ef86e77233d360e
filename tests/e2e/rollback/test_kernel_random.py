"""The state of getrandom() neither prevents a snapshot nor is restored, which would repeat its numbers."""

import platform

import pytest
from harness import CMOCKA, compile_c, run


def draw(folder, arguments, **variables):
    program = compile_c(["state/kernel_random.c"], CMOCKA)
    result = run([program, *arguments], cwd=folder, preload=True, REPEAT_VERBOSE=1, **variables)
    if result.returncode == 77:
        pytest.skip("this kernel has no droppable mappings")
    assert result.returncode == 0, result.stderr
    lines = [line.split() for line in (folder / "draws").read_text().splitlines()]
    numbers = [number for line in lines for number in line[1:]]
    assert len(set(numbers)) == len(numbers)
    return result, [line[0] for line in lines]


each_start = pytest.mark.parametrize("arguments", [[], ["draw"], ["page"]], ids=str)


@each_start
def test_a_retry_comes_from_the_snapshot(tmp_path, arguments):
    result, places = draw(tmp_path, arguments, FLAKY=1)
    assert places == ["main"] * len(arguments) + ["test"] * 3 and "start the program again" not in result.stderr


@each_start
def test_every_attempt_of_a_hunt_gets_new_numbers(tmp_path, arguments):
    result, places = draw(tmp_path, arguments, REPEAT_CRITERIA="every", REPEAT_ATTEMPTS=40)
    assert places == ["main"] * len(arguments) + ["test"] * 40
    assert "restored in place" in result.stderr or platform.machine() != "x86_64", result.stderr
