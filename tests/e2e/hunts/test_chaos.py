"""What each mode of REPEAT_CHAOS does, seen from inside a test. tests/bench/chaos.py measures whether it helps."""

import os
import select

import pytest
from harness import PATIENCE, run
from suites.faults.catalogue import FRAMEWORKS, build, samples_of

each_framework = pytest.mark.parametrize("framework", FRAMEWORKS)
# With these, `sched` pauses at random in the thread functions of libc. test_pauses.py has its other ways.
LIBC_SEEDS = (12, 29)


def play(program, chaos, seed=1, **variables):
    settings = {"REPEAT_CHAOS": chaos, "REPEAT_SEED": seed, "REPEAT_ATTEMPTS": 1, "CK_DEFAULT_TIMEOUT": 0}
    return run([program], preload=True, **{**settings, **variables})


def seen_values(output, name):
    lines = [line.split() for line in output.splitlines()]
    return [[int(word) for word in line[2:]] for line in lines if line[:2] == ["seen", name]]


def witness(framework, chaos, test, seed=1, flags=(), **variables):
    """What the witness saw, by name."""
    result = play(build("witness", framework, *flags), chaos, seed, REPEAT_ONLY=test, **variables)
    assert result.returncode == 0, result.stdout + result.stderr
    names = {line.split()[1] for line in result.stdout.splitlines() if line.startswith("seen ")}
    return {name: seen_values(result.stdout, name)[0] for name in names}


def test_nothing_is_disturbed_without_chaos():
    seen = witness("cmocka", "off", "*")
    assert seen["starts"] == [0] * 8
    assert (seen["pauses"], seen["children"], seen["fresh"][:3], seen["freed"]) == ([], [], [0, 0, 0], [0])


@each_framework
def test_the_seed_decides_where_threads_pause(framework):
    first, again, other = (witness(framework, "sched", "pauses", seed) for seed in (LIBC_SEEDS[0], *LIBC_SEEDS))
    assert first["pauses"] and other["pauses"]
    assert first["pauses"] == again["pauses"] != other["pauses"]
    assert first["pauses-after"] == []


def test_either_a_new_thread_or_process_pauses_or_its_maker():
    sides = [witness("cmocka", "sched", "starts", seed)["starts"] for seed in LIBC_SEEDS]
    threads, processes = ({side for row in sides for side in row[part]} for part in (slice(4), slice(4, 8)))
    assert threads == processes == {1, 2}


@pytest.mark.parametrize("flags", [["-Wl,-z,now", "-Wl,-z,relro"], ["-no-pie"], ["-fno-plt"], ["-fsanitize=address"]], ids=str)
def test_threads_pause_however_the_program_is_linked(flags):
    program = build("witness", "cmocka", *flags)
    output = play(program, "all", LIBC_SEEDS[0], REPEAT_ONLY="pauses", ASAN_OPTIONS="detect_leaks=0").stdout
    assert seen_values(output, "pauses") == [witness("cmocka", "sched", "pauses", LIBC_SEEDS[0])["pauses"]] != [[]]


@each_framework
def test_the_seed_decides_what_the_heap_holds(framework):
    first, again, other = (witness(framework, "heap", "heap", seed) for seed in (1, 1, 2))
    (fresh,) = set(first["fresh"])
    assert 0 < fresh < 255 and first["freed"] == [255 - fresh]
    assert first["fresh"] == again["fresh"] != other["fresh"]
    assert first["gaps"] == again["gaps"] != other["gaps"]
    assert first["gaps"] != sorted(first["gaps"])
    assert first["fresh-after"][:4] == [0, 0, 0, 0]


def test_small_blocks_are_filled_while_a_thread_is_alive_and_without_a_plt():
    expected = witness("cmocka", "heap", "heap")["fresh"]
    assert witness("cmocka", "heap", "heap", THREAD=1)["fresh"] == expected
    assert witness("cmocka", "heap", "heap", flags=["-fno-plt"])["fresh"] == expected


def test_the_users_own_perturbation_comes_back():
    assert witness("cmocka", "heap", "heap", MALLOC_PERTURB_=5)["fresh-after"][3] == 255 - 5


@pytest.mark.parametrize("isolation", ["fork", "exec", "none"])
def test_each_attempt_has_its_own_choices_and_the_printed_seed_repeats_them(isolation):
    settings = {"REPEAT_CRITERIA": "EVERY", "REPEAT_ATTEMPTS": 3, "REPEAT_ISOLATION": isolation}
    hunt = play(build("witness", "cmocka"), "all", REPEAT_ONLY="heap", **settings)
    assert len({tuple(fresh) for fresh in seen_values(hunt.stdout, "fresh")}) == 3

    program = build("unset_field", "cmocka")
    hunt = play(program, "heap", **{**settings, "REPEAT_ATTEMPTS": 8})
    commands = [line.split("to run this attempt again: ")[1] for line in hunt.stderr.splitlines() if "attempt again" in line]
    assert 0 < len(commands) < 8
    assert {run(["sh", "-c", command]).returncode for command in commands} == {1}


@each_framework
def test_load_processes_are_hidden_from_the_test_and_gone_after_it(framework):
    seen = witness(framework, "cpu", "children,older_pipe_ends", CK_FORK="no")
    assert len(seen["children"]) >= min(len(os.sched_getaffinity(0)), 32)
    assert (seen["children-after"], seen["child-signals"]) == ([], [0])


@pytest.mark.parametrize("scope", ["suite", "process"])
def test_load_processes_end_with_a_killed_attempt(scope):
    settings = {"REPEAT_ATTEMPTS": 2, "REPEAT_SCOPE": scope, "REPEAT_ONLY": "children"}
    result = play(build("witness", "cmocka"), "cpu", DIE=1, **settings)
    first, second = seen_values(result.stdout, "children")
    assert first and second and result.returncode == -9
    for process in first + second:
        try:
            handle = os.pidfd_open(process)
        except ProcessLookupError:
            continue
        assert select.select([handle], [], [], PATIENCE)[0]
        os.close(handle)


@each_framework
@pytest.mark.parametrize("name", ["unterminated_string", "use_after_free", "grown_array"])
def test_heap_chaos_brings_out_a_fault_that_hides_without_it(framework, name):
    program = build(name, framework)
    assert (play(program, "off").returncode, play(program, "heap").returncode) == (0, 1)


@each_framework
@pytest.mark.parametrize("sample", samples_of("stable"), ids=lambda sample: sample.name)
def test_correct_suites_pass(framework, sample):
    result = play(build(sample.name, framework), "all", REPEAT_CRITERIA="EVERY", REPEAT_ATTEMPTS=4)
    assert result.returncode == 0, result.stdout + result.stderr
    assert "4 clean attempts" in result.stderr


def test_valgrind_still_sees_an_unset_field():
    command = ["valgrind", "-q", "--error-exitcode=9", build("unset_field", "cmocka")]
    result = run(command, preload=True, REPEAT_CHAOS="all", REPEAT_SEED=1, REPEAT_ATTEMPTS=1)
    assert "uninitialised value" in result.stderr and "unset_field.c" in result.stderr
