"""Snapshots, new images, and attempts in the one process."""

import platform
from pathlib import Path

import pytest
from harness import LIBRARY
from scripted import CHECK_FORK, CMOCKA_KIND, IN_PROCESS, KINDS, MAIN_KINDS, each, line_of


@each(MAIN_KINDS)
def test_a_snapshot_keeps_the_address_layout_and_an_image_does_not(play, kind):
    do = "a=address+fail,address+fail,address"
    assert len(set(play(kind, do).notes("address"))) == 1
    is_randomised = Path("/proc/sys/kernel/randomize_va_space").read_text().strip() != "0"
    assert len(set(play(kind, do, isolation="exec").notes("address"))) == (3 if is_randomised else 1)


@each(KINDS)
@pytest.mark.parametrize("scope", ["suite", "test"])
def test_an_image_runs_up_to_the_unit_and_reports_nothing_twice(play, kind, scope):
    ran = play(kind, "a=print* b=fail", LAYOUT="one:a two:b", FIXTURES="", isolation="exec", scope=scope, report_dir="events")
    assert (ran.status, ran.names, ran.count("before"), ran.count("after")) == (0, "a b a b", 2, 1)
    assert ran.stdout.count("a prints") == 1
    assert [event["testID"] for event in ran.events("testEnded")] == [kind.id("a", "one"), *[kind.id("b", "two")] * 2]


@each(MAIN_KINDS)
@pytest.mark.parametrize("scope", ["suite", "test"])
def test_an_image_keeps_the_verdicts_from_before_the_unit(play, kind, scope):
    settings = {"LAYOUT": "one:a two:b", "isolation": "exec", "scope": scope}
    assert play(kind, "a=fail b=fail", exclude="a", **settings).status == 1
    assert play(kind, "a=pass,fail b=fail", **settings).status == 0
    assert play(kind, "test_setup=pass,pass,fail b=fail", **settings).status == 0


def test_an_image_gives_the_attempt_number_only_to_its_unit(play):
    ran = play(CMOCKA_KIND, "a=fail b=fail", LAYOUT="one:a two:b", FIXTURES="T", isolation="exec", scope="test")
    assert {call.attempt for call in ran.calls if call.name == "suite_teardown"} == {1}


@each(MAIN_KINDS)
@pytest.mark.parametrize("do, settings", [("before=child* after=reap", {}), ("suite_setup=child suite_teardown=reap", {"skip_fixtures": "suite_setup"})])
def test_after_a_retry_the_program_can_still_wait_for_its_child(play, kind, do, settings):
    assert play(kind, f"{do} a=fail", **settings).notes("child_status") == [7]


@each(IN_PROCESS)
@pytest.mark.parametrize("before", ["pass", "decoy"] if platform.machine() == "x86_64" else ["pass"])
def test_libc_knows_the_thread_id_of_a_copy(play, kind, before):
    assert play(kind, f"before={before} a=id+fail,id").notes("knows_own_id") == [1, 1]


@each(IN_PROCESS)
def test_live_threads_move_retries_to_new_images(play, kind):
    ran = play(kind, "before=thread* a=ask+fail,ask", verbose=1)
    assert (ran.status, ran.count("before"), ran.notes("thread_answered")) == (0, 2, [1, 1])
    assert "threads are alive" in ran.said


@each(IN_PROCESS)
@pytest.mark.parametrize("scope", ["suite", "test"])
def test_without_isolation_attempts_share_one_process_and_its_memory(play, kind, scope):
    ran = play(kind, "before=process a=process+fail,process", LAYOUT="s:a", FIXTURES="", isolation="none", scope=scope)
    assert (ran.status, len(ran.notes("process")), len(set(ran.notes("process")))) == (0, 3, 1)
    assert [call.memory for call in ran.calls] == [1, 2, 3, 4]


@each(IN_PROCESS)
@pytest.mark.parametrize("status", [0, 77])
@pytest.mark.parametrize("do", ["a=fail,_exit{}", "a=fail* b=_exit{}"])
def test_without_isolation_a_sudden_exit_hides_no_failure(play, kind, do, status):
    ran = play(kind, do.format(status), LAYOUT="one:a two:b", isolation="none")
    assert ran.status == 1
    assert f"ended with status {status} after a failure" in ran.said


@each(MAIN_KINDS)
@pytest.mark.parametrize("do", ["a=print+_exit0", "a=print+_exit77", "a=fork", "after=_exit0"])
def test_without_isolation_a_sudden_exit_before_any_failure_is_left_alone(play, kind, do):
    bare, ran = play.bare(kind, do), play(kind, do, isolation="none", attempts=1)
    assert (ran.status, ran.stdout) == (bare.status, bare.stdout)


@each(MAIN_KINDS)
def test_an_image_does_not_skip_the_rest_for_a_failure_of_an_earlier_attempt(play, kind):
    ran = play(kind, "a=fail", LAYOUT="one:a,b two:c", FIXTURES="", isolation="exec", criteria="every", attempts=2, serial=1)
    assert (ran.status, ran.names) == (1, "a a b c a b c")


@each([CMOCKA_KIND, CHECK_FORK])
@pytest.mark.parametrize("scope", ["suite", "test"])
def test_without_isolation_gdb_stops_in_every_attempt(play, kind, scope):
    function = "a_fn" if kind.is_check else "a"
    commands = [f"set exec-wrapper env LD_PRELOAD={LIBRARY}", f"break {function}", "run", *["continue"] * 3]
    gdb = ["gdb", "-batch", "-nx", *[word for command in commands for word in ("-ex", command)], kind.program]
    ran = play(kind, "a=fail,fail", preload=False, command=gdb, isolation="none", scope=scope)
    assert ran.stdout.count(f"Breakpoint 1, {function} (") == 3
    assert "exited normally" in ran.stdout


@pytest.mark.parametrize("settings", [{"isolation": "none"}, {"CMOCKA_MESSAGE_OUTPUT": "xml", "criteria": "every"}], ids=str)
def test_a_failure_has_its_line_while_cmockas_output_is_turned_off(play, settings):
    ran = play(CMOCKA_KIND, "b=pass,fail" if "criteria" in settings else "b=fail", scope="test", report_dir="events", **settings)
    assert [issue["line"] for issue in ran.events("issueRecorded")] == [line_of("with_cmocka.c", "was told to fail")], ran
