"""A log keeps the lines of a failed attempt, but no retry may pass because of them."""

import pytest
from scripted import CMOCKA_KIND, ONE_OF_EACH_FRAMEWORK, each

WAYS = pytest.mark.parametrize("way", [{}, {"isolation": "exec"}, {"scope": "process"}], ids=str)


def logging(first_look, check):
    return {"SHELL_COMMAND": f"echo line >>log; test $REPEAT_CURRENT_ATTEMPT -ge {first_look} && {check}"}


@each(ONE_OF_EACH_FRAMEWORK)
@WAYS
@pytest.mark.parametrize("first_look", [2, 3])
def test_a_pass_on_the_lines_of_a_failed_attempt_does_not_count(play, kind, way, first_look):
    ran = play(kind, "a=shell*", **logging(first_look, "test $(wc -l <log) -gt 1"), **way)
    assert ran.status != 0 and ran.count("a") == 3 and "holds what a failed attempt wrote" in ran.said, ran


@each(ONE_OF_EACH_FRAMEWORK)
@WAYS
def test_the_retry_after_it_gets_a_clean_log(play, kind, way):
    ran = play(kind, "a=shell*", **logging(2, "grep -q line log"), **way)
    assert (ran.status, ran.count("a"), ran.lines("log")) == (0, 3, ["line"]), ran


@WAYS
def test_a_log_that_nobody_looks_at_costs_no_attempt(play, way):
    ran = play(CMOCKA_KIND, "a=shell*", **logging(2, "true"), **way)
    assert (ran.status, ran.count("a"), ran.lines("log")) == (0, 2, ["line"] * 2), ran


@pytest.mark.parametrize("before, look, note", [("tolog", "readback", "read_back"), ("tolog+noreader", "measure", "size")])
def test_a_look_through_a_descriptor_from_before_the_unit_counts(play, before, look, note):
    ran = play(CMOCKA_KIND, f"before={before} a={look}+fail,{look}")
    first, second = ran.notes(note)
    assert (ran.status, second) == (0, first), ran


def test_the_lines_of_an_earlier_suites_new_start_do_not_void_a_later_retry(play):
    """The child makes the first suite start again, and it is gone by the second."""
    command = 'if test -e first; then test -s log; else echo line >>log; test $REPEAT_CURRENT_ATTEMPT = 1 || touch first; fi'
    script = {"LAYOUT": "one:a two:b", "SHELL_COMMAND": command}
    ran = play(CMOCKA_KIND, "before=child* a=shell+fail,shell+reap b=shell+fail,shell", **script)
    assert (ran.status, ran.count("before"), ran.count("b")) == (0, 2, 2), ran
