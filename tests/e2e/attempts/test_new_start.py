"""A new start takes the path of the first run: it has the same seeds, and its fast-forward is hidden."""

import os
import re

import pytest
from harness import CMOCKA, compile_c, run
from scripted import ALL_KINDS, LEGACY, Kind, each

SUITES = "ABCDEF"
# Without its capabilities, root is shut out of a process as any other user is.
UNPRIVILEGED = ["setpriv", "--bounding-set=-all", "--inh-caps=-all"] if os.geteuid() == 0 else []


@pytest.fixture
def draw(tmp_path):
    def run_and_read(command, preload=True, **variables):
        (tmp_path / "draws").write_text("")
        result = run(command, cwd=tmp_path, preload=preload, **{"REPEAT_ISOLATION": "exec", **variables})
        assert result.returncode == 0, result.stdout + result.stderr
        return result, [tuple(line.split()) for line in (tmp_path / "draws").read_text().splitlines()]

    return run_and_read


def gtest(kind="gtest"):
    return compile_c(["restart/seeded_gtest.cpp"], Kind(kind).flags)


def glib():
    return compile_c(["restart/seeded_glib.c"], Kind("glib").flags)


def numbers(draws, test=None):
    return [number for name, number in draws if test in (None, name)]


HUNT = {"REPEAT_CRITERIA": "every", "REPEAT_ATTEMPTS": 4}


@pytest.mark.parametrize("kind", ["gtest", "gtest-shared"])
@pytest.mark.parametrize("variables, attempts", [({"FLAKY": SUITES}, 2), (HUNT, 4)], ids=["retry", "hunt"])
def test_gtest_shuffles_alike_in_every_start(draw, kind, variables, attempts):
    result, draws = draw([gtest(kind), "--gtest_shuffle"], **variables)
    assert all(len(numbers(draws, suite)) >= attempts for suite in SUITES)
    (seed,) = set(numbers(draws))
    assert f"with a seed of {seed} " in result.stdout
    assert set(re.findall(r"flag (\d+)", result.stdout)) == {"0"}
    _, again = draw([gtest(kind), "--gtest_shuffle", f"--gtest_random_seed={seed}"], preload=False)
    assert again == list(dict.fromkeys(draws))


def test_each_round_of_gtest_repeat_keeps_its_seed(draw):
    _, draws = draw([gtest(), "--gtest_shuffle", "--gtest_repeat=2"], FLAKY="C")
    assert len(set(numbers(draws))) == 2 and len(set(draws)) == 2 * len(SUITES)


def test_a_seed_that_the_user_gives_is_used(draw):
    _, draws = draw([gtest(), "--gtest_shuffle", "--gtest_random_seed=5"], FLAKY="C")
    assert set(numbers(draws)) == {"5"}
    seeded = [glib(), "--seed", "R02S" + "0123456789abcdef" * 2]
    assert numbers(draw(seeded, FLAKY="B")[1], "B") == numbers(draw(seeded, preload=False)[1], "B") * 2


def test_glib_keeps_its_seed_for_a_retry(draw):
    result, draws = draw([glib(), "own", "-k", "words"], FLAKY="AB", RANDOM_NAME=1)
    assert [len(set(numbers(draws, test))) for test in "AB"] == [1, 1] and len(numbers(draws, "B")) == 2
    assert numbers(draws, "own") == numbers(draws, "words") == ["3"] * 3
    (seed,) = re.findall(r"# random seed: (\w+)", result.stdout)
    assert set(draw([glib(), f"--seed={seed}", "own", "words"], preload=False)[1]) == set(draws)


def test_a_program_that_fixes_glibs_generator_keeps_its_seed(draw):
    assert set(draw([glib()], FLAKY="B", FIXED_GENERATOR=1)[1]) == set(draw([glib()], preload=False, FIXED_GENERATOR=1)[1])


@pytest.mark.parametrize("variables", [HUNT, {"REPEAT_SCOPE": "process", "FLAKY": "A"}], ids=["hunt", "process"])
def test_a_hunt_and_a_retry_of_the_whole_program_draw_new_seeds(draw, variables):
    drawn = numbers(draw([glib()], **variables)[1], "A")
    assert len(set(drawn)) == len(drawn) > 1


@pytest.mark.parametrize("seeder", ["srand", "srandom", "srand48"])
def test_a_seed_that_main_gives_to_libc_is_kept(draw, seeder):
    _, draws = draw([compile_c(["restart/seeded_libc.c"], CMOCKA)], FLAKY=SUITES, SEEDER=seeder)
    assert {name for name, _ in draws} == set(SUITES) and len(set(numbers(draws))) == 1


@pytest.mark.parametrize("isolation", ["fork", "exec"])
@pytest.mark.parametrize("scope", ["suite", "test", "process"])
def test_a_program_without_core_dumps_prints_its_tap_once(draw, isolation, scope):
    result, _ = draw([*UNPRIVILEGED, glib()], FLAKY="B", NOT_DUMPABLE=1, REPEAT_ISOLATION=isolation, REPEAT_SCOPE=scope)
    lines = [line for line in result.stdout.splitlines() if not line.startswith(("#", "TAP version"))]
    assert lines == ["1..2", "ok 1 /first/draws", "ok 2 /second/draws"]


@each([kind for kind in ALL_KINDS if kind != LEGACY])
@pytest.mark.parametrize("earlier, is_green", [("pass,fail*", False), ("pass,fail,pass", True)], ids=["always", "once"])
def test_a_retry_proves_nothing_if_an_earlier_test_has_failed_on_the_way(play, kind, earlier, is_green):
    """That test may not have left the state that made the later one fail."""
    ran = play(kind, f"a={earlier} b=fail", LAYOUT="one:a two:b", isolation="exec")
    assert (ran.status == 0, ran.count("b")) == (is_green, 1 + is_green), ran
    assert "started again for this retry" in ran.said or "on its way" in ran.said, ran
