"""What diagnose says of the environment, the clock, files, ports and places, and the commands that it prints."""

import json
import os
import socket
import subprocess
import time

import pytest
from harness import CHECK, INSPECT, PATIENCE, SUITES, compile_c, environment, run
from suites.faults.catalogue import build
from suites.reported.catalogue import build as build_reported

# Few rounds of the experiments that find nothing here, and no limit in time.
QUICK = ["--json", "--seed=1", "--attempts=1", "--duration=1h", "--timeout=1h"]
PLAIN = {"TZ": "UTC0", "LC_ALL": "C"}


def is_allowed(*command):
    return run([*command, "true"]).returncode == 0


with_namespaces = pytest.mark.skipif(not is_allowed("unshare", "-rmn"), reason="this system allows no namespaces")


def diagnose(folder, test, command, *options, umask=0o022, pass_fds=(), **variables):
    words = [str(word) for word in (INSPECT, "diagnose", *QUICK, *options, test, "--", *command)]
    given = environment(**{**PLAIN, **variables})
    result = subprocess.run(
        words, cwd=folder, env=given, umask=umask, pass_fds=pass_fds, capture_output=True, text=True, timeout=PATIENCE
    )
    assert (result.returncode, result.stderr) == (0, "")
    return json.loads(result.stdout)


def staged(folder, test, *options, **variables):
    return diagnose(folder, test, [build("staged_surroundings", "cmocka"), test], *options, **variables)


def reported(folder, test, *options, **variables):
    return diagnose(folder, test, [build_reported(test.split("/")[0])], *options, **variables)


def expect(finding, cause, confidence="high", **details):
    wanted = {"cause": cause, "confidence": confidence, **details}
    assert {key: finding[key] for key in wanted} == wanted, finding
    assert finding["remedy"]
    return finding


def command_fails(finding):
    """From another folder, and without the variables that diagnose was given."""
    result = run(["sh", "-c", finding["command"]], "/")
    return result.returncode != 0 and "[  FAILED  ]" in result.stdout + result.stderr


@pytest.fixture
def port():
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        return listener.getsockname()[1]


@pytest.mark.parametrize(
    "test, given, factor, passes_with, fails_with",
    [
        ("formats_a_fixed_time", {"TZ": "JST-9"}, "timezone", "UTC", "JST-9"),
        ("group_cannot_write", {}, "umask", "022", "002"),
        ("others_may_read", {"umask": 0o027}, "umask", "022", "027"),
    ],
)
def test_names_the_factor_whether_it_passes_or_fails_here(tmp_path, test, given, factor, passes_with, fails_with):
    finding = expect(reported(tmp_path, f"environment/{test}", **given), "environment", factor=factor)
    assert (finding["passesWith"].removesuffix("UTC0") or "UTC", finding["failsWith"]) == (passes_with, fails_with)
    assert command_fails(finding)


def test_names_the_order_of_a_folder(tmp_path):
    finding = expect(reported(tmp_path, "environment/searches_files_in_order"), "environment", factor="directory-order")
    assert "sorted" == finding["passesWith"] or "reversed" == finding["failsWith"]
    assert command_fails(finding)


def test_names_the_order_of_a_folder_that_another_program_lists(tmp_path):
    (tmp_path / "listed").mkdir()
    for name in "ab":
        (tmp_path / "listed" / name).touch()
    finding = staged(tmp_path, "lets_a_program_list_a_folder", FIRST=os.listdir(tmp_path / "listed")[0])
    assert command_fails(expect(finding, "environment", factor="directory-order"))


@with_namespaces
def test_names_the_user(tmp_path):
    finding = reported(tmp_path, "environment/reports_a_folder_without_access")
    assert (finding["factor"], finding["passesWith"], finding["failsWith"]) == ("user", "an ordinary user", "root")
    assert command_fails(finding)


@pytest.mark.parametrize(
    "test, boundary",
    [("counts_a_lease_down", "second"), ("waits_without_carrying_over", "second"), ("reads_the_date_twice", "day")],
)
def test_names_the_smallest_boundary_that_matters(tmp_path, test, boundary):
    expect(staged(tmp_path, test), "clock", boundary=boundary)


def test_turns_the_clock_at_a_late_reading_and_names_its_line(tmp_path):
    finding = expect(staged(tmp_path, "compares_late_readings"), "clock", boundary="second")
    lines = (SUITES / "faults" / "staged_surroundings.c").read_text().splitlines()
    assert "the late reading" in lines[finding["place"]["line"] - 1] and command_fails(finding)


def test_says_when_a_test_compares_the_coarse_clock_with_the_precise_one(tmp_path):
    finding = staged(tmp_path, "compares_two_clocks")
    assert finding["cause"] == "clock" and "Use one clock" in finding["remedy"] and command_fails(finding)


def test_finds_and_replays_an_elapsed_time_that_fails(tmp_path):
    finding = expect(staged(tmp_path, "rounds_an_elapsed_time", "--attempts=16"), "clock", boundary=None)
    assert "certain times lie between" in finding["explanation"] and command_fails(finding)


def test_names_a_date(tmp_path):
    finding = expect(reported(tmp_path, "clock/timestamp_has_a_valid_day"), "clock", boundary="leap-day")
    assert "-02-29 " in finding["explanation"] and command_fails(finding)


def test_a_day_of_the_month_is_named_so_even_when_it_is_near(tmp_path):
    """Not a day that also begins or ends a month, whatever today is."""
    coming = (int(time.time()) + days * 86400 for days in range(2, 9))
    bad_day = next(second for second in coming if 2 <= time.gmtime(second).tm_mday <= 27)
    finding = staged(tmp_path, "fails_on_a_day_of_the_month", BAD_DAY=bad_day)
    expect(finding, "clock", boundary="month")


def test_a_seed_from_the_clock_is_random_and_needs_a_delay(tmp_path):
    finding = expect(staged(tmp_path, "seeds_from_the_clock"), "random")
    assert finding["retrySettings"] == {"attempts": "3", "isolation": "exec", "delay": "1s"}
    assert "REPEAT_ISOLATION=exec REPEAT_DELAY=1s" in finding["remedy"]


def test_names_unset_stack_memory(tmp_path):
    assert "local variables" in expect(reported(tmp_path, "stack/parses_a_date"), "memory")["remedy"]


@with_namespaces
def test_names_the_port_that_a_connection_keeps_and_leaves_it_free(tmp_path, port):
    expect(staged(tmp_path, "leaves_a_connection_waiting", PORT=port), "not-repeatable", resource=f"port {port}")
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", port))


def test_names_the_port_of_a_collision(tmp_path, port):
    expect(staged(tmp_path, "holds_a_port", "--attempts=12", PORT=port), "collision", resource=f"port {port}")


def test_names_a_file_that_a_second_copy_overwrites(tmp_path):
    finding = staged(tmp_path, "reads_its_own_file_back", "--attempts=40")
    assert (finding["cause"], finding["resource"]) == ("collision", "settings")


@with_namespaces
def test_names_the_input_that_a_test_renames(tmp_path):
    (tmp_path / "input").touch()
    expect(staged(tmp_path, "renames_its_input"), "not-repeatable", resource="input")


def test_repeats_a_test_without_its_suites_setup(tmp_path):
    finding = expect(staged(tmp_path, "overwrites_what_the_setup_wrote"), "not-repeatable", resource="settings")
    assert command_fails(finding)


@with_namespaces
def test_runs_leave_nothing_and_rolling_back_files_is_the_remedy(tmp_path):
    finding = expect(reported(tmp_path, "files/exports_a_graph"), "not-repeatable", resource="graph.tsv")
    assert finding["retrySettings"] == {"rollback": "files"} and os.listdir(tmp_path) == []


def test_names_a_leftover_without_a_sandbox_too(tmp_path):
    expect(reported(tmp_path, "files/exports_a_graph", "--no-sandbox"), "not-repeatable", resource="graph.tsv")


@with_namespaces
def test_an_older_leftover_is_named_and_stays_where_it_is(tmp_path):
    (tmp_path / "artifacts").mkdir()
    (tmp_path / "artifacts" / "precious").write_text("kept")
    expect(reported(tmp_path, "files/makes_its_folder"), "not-repeatable", resource="artifacts")
    assert (tmp_path / "artifacts" / "precious").read_text() == "kept"


@with_namespaces
def test_names_what_a_rare_failure_leaves(tmp_path):
    dice = os.memfd_create("dice")
    os.write(dice, b"." * 12 + b"..x...x....x.x......" * 200)
    os.lseek(dice, 0, os.SEEK_SET)
    finding = staged(tmp_path, "skips_its_cleanup_on_failure", "--attempts=4", pass_fds=[dice], DICE=dice)
    os.close(dice)
    expect(finding, "not-repeatable", resource="scratch")


@with_namespaces
def test_the_sandbox_lets_it_bisect_a_test_that_leaves_a_file(tmp_path):
    finding = diagnose(tmp_path, "target", [build("staged", "cmocka")], TESTS=".f.T", FAILS_IF="file")
    expect(finding, "polluted", culprits=["late/t1"])


def test_names_the_line_where_a_pause_makes_it_fail(tmp_path):
    source = SUITES / "faults" / "staged_surroundings.c"
    line = next(number for number, text in enumerate(source.read_text().splitlines(), 1) if "the place" in text)
    place = {"function": "listener", "file": str(source), "line": line}
    assert command_fails(expect(staged(tmp_path, "counts_a_callback"), "timing", place=place))


def test_a_test_that_the_machine_is_too_slow_for_is_timing(tmp_path):
    assert "too busy" in expect(staged(tmp_path, "outruns_its_clock", "--attempts=10"), "timing")["explanation"]


def test_a_flaky_test_that_always_fails_with_longer_sleeps_is_timing(tmp_path):
    dice = os.memfd_create("dice")
    os.write(dice, b".x..." * 2000)
    os.lseek(dice, 0, os.SEEK_SET)
    finding = staged(tmp_path, "needs_short_sleeps", pass_fds=[dice], DICE=dice)
    os.close(dice)
    assert "sleeps last longer" in expect(finding, "timing")["explanation"]


@pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="there is only one processor")
def test_says_when_a_test_needs_two_processors(tmp_path):
    finding = expect(staged(tmp_path, "counts_processors", "--attempts=10"), "timing")
    assert "two processors" in finding["explanation"] and command_fails(finding)


def test_a_failed_teardown_counts(tmp_path):
    finding = diagnose(tmp_path, "passes", [compile_c(["faults/failing_teardown.c"], CHECK)], "--limit=1ms")
    assert finding["cause"] == "always-fails" and "the service did not stop" in finding["symptom"]["message"]


def test_a_bad_exit_status_counts_and_a_limit_lowers_the_confidence(tmp_path):
    finding = diagnose(tmp_path, "passes", [build("staged_surroundings", "cmocka"), "passes", 3], "--limit=1ms")
    expect(finding, "always-fails", "low")
    assert "exited with status 3" in finding["symptom"]["message"] and "time ran out" in finding["explanation"]


def test_suggests_ctest_for_a_program_that_ctest_sets_up(tmp_path):
    program = tmp_path / "bin" / "tests"
    program.parent.mkdir()
    program.write_bytes(build("staged_surroundings", "cmocka").read_bytes())
    program.chmod(0o755)
    (tmp_path / "CTestTestfile.cmake").write_text('subdirs("unit")\n')
    (tmp_path / "unit").mkdir()
    (tmp_path / "unit" / "CTestTestfile.cmake").write_text(
        f'add_test([=[data.1]=] "{program}" "needs_its_data")\n'
        f'set_tests_properties([=[data.1]=] PROPERTIES ENVIRONMENT "DATA={program}")\n'
    )
    finding = expect(diagnose(tmp_path, "needs_its_data", [program, "needs_its_data"]), "always-fails", "low")
    suggested = finding["remedy"].split("`")[1].replace("repeat-inspect diagnose", f"{INSPECT} diagnose --limit=1ms")
    assert "ctest" in suggested and "cause:   stable" in run(["sh", "-c", suggested], tmp_path).stdout


def test_the_command_keeps_preloads_and_needed_variables_but_no_secret(tmp_path):
    variables = {"DATA": "missing", "LD_PRELOAD": "libm.so.6", "UNREAD": "1", "ASKED": "a b", "API_TOKEN": "hush"}
    command = staged(tmp_path, "needs_its_data", "--limit=1ms", "--keep=ASKED", "--keep", "API_TOKEN", **variables)["command"]
    assert f" cd {tmp_path} && " in command
    assert all(part in command for part in (' DATA="$DATA" ', ' ASKED="$ASKED" ', " LD_PRELOAD=libm.so.6:/"))
    assert "UNREAD" not in command and "hush" not in command
