"""Random input: its trace, its replay, and the line that diagnose names."""

import json
import os

import pytest
from harness import INSPECT, SUITES, compile_c, link_flags, run
from suites.faults.catalogue import build

# The seed decides every input, and no limit in time has a say.
STEADY = ["--json", "--seed=1", "--attempts=2", "--duration=1h", "--timeout=1h"]


def program_of(source, framework="cmocka"):
    if source == "draws_glib.c":
        return compile_c([f"faults/{source}"], link_flags("glib-2.0"))
    if source == "draws_gtest.cc":
        return compile_c([f"faults/{source}"], ["-pthread", "-lgtest", "-lgtest_main"], compiler="g++")
    if ".so." in framework:
        return build("draws", "cmocka", "-Wl,--no-as-needed", f"-l:{framework}")
    return build("draws", framework)


def diagnose(folder, test, command, *options, pass_fds=(), **variables):
    result = run([INSPECT, "diagnose", *STEADY, *options, test, "--", *command], folder, pass_fds=pass_fds, **variables)
    assert (result.returncode, result.stderr) == (0, "")
    return json.loads(result.stdout)


def names_the_marked_line(finding, source, test):
    lines = (SUITES / "faults" / source).read_text().splitlines()
    marked = next(number for number, text in enumerate(lines, 1) if f"/* {test} */" in text)
    return marked in [place["line"] for place in (finding["place"], *finding["callers"][:1])]


def seen(result):
    return [line.split()[1:] for line in (result.stdout + result.stderr).replace("# ", "").splitlines() if line[:5] == "seen "]


@pytest.mark.parametrize(
    "source, framework, test, function",
    [
        ("draws.c", "cmocka", "from_getentropy", "getentropy"),
        ("draws.c", "check", "from_a_system_call", "getrandom"),
        ("draws.c", "cmocka", "from_arc4random", "arc4random_uniform"),
        ("draws.c", "libcrypto.so.3", "from_openssl", "OpenSSL"),
        ("draws.c", "libgcrypt.so.20", "from_libgcrypt", "gcry_randomize"),
        ("draws.c", "libgnutls.so.30", "from_gnutls", "gnutls_rnd"),
        ("draws.c", "cmocka", "from_a_stream", "/dev/urandom"),
        ("draws.c", "cmocka", "from_a_seed_that_varies", "lrand48"),
        ("draws.c", "cmocka", "from_a_seed_of_seconds", "random"),
        ("draws.c", "check", "from_one_of_two_calls", "getrandom"),
        ("draws_glib.c", "glib", "from_the_tests_generator", "g_test_rand_int_range"),
        ("draws_glib.c", "glib", "from_a_new_generator", "g_rand_double_range"),
        ("draws_gtest.cc", "gtest", "from_a_device", "std::random_device"),
        ("draws_gtest.cc", "gtest", "from_the_frameworks_seed", "UnitTest::random_seed"),
    ],
)
def test_names_the_line_that_draws_and_replays_its_values(tmp_path, source, framework, test, function):
    command = [program_of(source, framework), *[test][: source == "draws.c"]]
    finding = diagnose(tmp_path, test, command)
    assert (finding["cause"], finding["confidence"], finding["source"]) == ("random", "high", function), finding
    assert names_the_marked_line(finding, source, test) and "Look at that input" in finding["remedy"]
    first, second = (run(["sh", "-c", finding["command"]], "/") for _ in range(2))
    assert (first.returncode, second.returncode) == (1, 1) or first.returncode == second.returncode > 128
    assert seen(first) == seen(second) != []


def test_says_which_value_failed(tmp_path):
    finding = diagnose(tmp_path, "from_arc4random", [program_of("draws.c"), "from_arc4random"])
    ((value,),) = seen(run(["sh", "-c", finding["command"]], "/"))
    assert f"A run that failed drew {value} there." in finding["explanation"]


def test_finds_a_reading_of_the_clock_that_seeds_the_tests_own_generator(tmp_path):
    dice = os.memfd_create("dice")
    os.write(dice, b"..x.x...x" * 2000)
    os.lseek(dice, 0, os.SEEK_SET)
    test = "from_its_own_generator"
    finding = diagnose(tmp_path, test, [program_of("draws.c"), test], "--attempts=1", pass_fds=[dice], DICE=dice)
    os.close(dice)
    assert (finding["cause"], finding["source"]) == ("random", "the clock"), finding
    assert names_the_marked_line(finding, "draws.c", test)
    assert run(["sh", "-c", finding["command"]], "/").returncode == 1


def test_replays_an_input_that_only_a_later_attempt_from_a_snapshot_has_drawn(tmp_path):
    finding = diagnose(tmp_path, "in_a_later_attempt", [program_of("draws.c"), "in_a_later_attempt"], "--attempts=20")
    assert (finding["cause"], finding["confidence"]) == ("random", "high"), finding
    assert run(["sh", "-c", finding["command"]], "/").returncode == 1


def test_a_constant_seed_is_left_alone(tmp_path):
    finding = diagnose(tmp_path, "from_a_constant_seed", [program_of("draws.c"), "from_a_constant_seed"], "--attempts=1")
    assert finding["cause"] == "stable" and not any("random input" in item for item in finding["notTried"])


def test_a_seed_on_glibs_command_line_holds_in_every_attempt():
    command = [program_of("draws_glib.c"), "--seed=R02S" + "0123456789abcdef" * 2]
    settings = {"REPEAT_ONLY": "from_the_tests_generator", "REPEAT_CRITERIA": "EVERY", "REPEAT_ATTEMPTS": 4}
    (bare,) = seen(run([*command, "-p", "/draws/from_the_tests_generator"]))
    values = seen(run(command, preload=True, LIBREPEAT_DRAWS=1, **settings))
    assert values and all(value == bare for value in values)


def test_parent_and_child_draw_apart_and_each_attempt_anew():
    def values(draws, attempts):
        settings = {"LIBREPEAT_DRAWS": draws, "REPEAT_CRITERIA": "EVERY", "REPEAT_ATTEMPTS": attempts}
        return seen(run([program_of("draws.c"), "in_parent_and_child"], preload=True, **settings))

    first, second = values(5, 2)
    assert len({*first, *second}) == 4 and values(5, 1) == [first] and values(5 + 2**33, 1) == [second]


def test_a_seed_that_only_the_framework_draws_is_no_draw_of_the_test(tmp_path):
    (tmp_path / "trace").touch()
    run([program_of("draws_glib.c")], preload=True, REPEAT_ONLY="draws_nothing", LIBREPEAT_TRACE=tmp_path / "trace")
    kinds = {line[0] for line in (tmp_path / "trace").read_text().splitlines()}
    assert "F" in kinds and not kinds & set("NGS")
