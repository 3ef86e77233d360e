"""Green stays green: a suite that passes behaves as it does without the library."""

import re

import pytest
from scripted import CHECKS, CMOCKA_KIND, IN_PROCESS, KINDS, LEGACY, MAIN_KINDS, each

LAYOUT = "one/x:a,b*2 one/y:c one/empty: two/z:d"
PRINTING = "before=print a=print c=print suite_setup=print* test_teardown=print* after=print"
WAYS = [{}, {"scope": "case"}, {"scope": "test"}, {"scope": "process"}, {"isolation": "exec"}, {"isolation": "none"}]
WAYS += [{"isolation": "none", "scope": "test"}, {"report_dir": "events"}, {"timeout": "1h", "scope": "test"}]


def without_times(text):
    return re.sub(r'time="[^"]*"|<(duration|datetime)>[^<]*', "", text)


def traces(ran):
    reports = {path.name: without_times(path.read_text()) for path in ran.folder.glob("report*")}
    exits = [line.split()[1] for line in ran.lines("exits")]
    files = [ran.lines(name) for name in ("calls", "notes", "results")]
    return ran.status, without_times(ran.stdout), ran.stderr, reports, exits, files


@each([*KINDS, LEGACY])
@pytest.mark.parametrize("settings", WAYS, ids=str)
def test_output_calls_and_memory_are_the_same(play, kind, settings):
    assert traces(play(kind, PRINTING, LAYOUT=LAYOUT, **settings)) == traces(play.bare(kind, PRINTING, LAYOUT=LAYOUT))


@pytest.mark.parametrize("scope", ["suite", "test", "process"])
@pytest.mark.parametrize(
    "variables",
    [
        {"CMOCKA_MESSAGE_OUTPUT": "TAP"},
        {"CMOCKA_MESSAGE_OUTPUT": "subunit"},
        {"CMOCKA_MESSAGE_OUTPUT": "xml"},
        {"CMOCKA_MESSAGE_OUTPUT": "xml", "CMOCKA_XML_FILE": "report.xml"},
        {"CMOCKA_MESSAGE_OUTPUT": "xml", "CMOCKA_XML_FILE": "report-%g.xml"},
        {"SET_TAP": 1},
        {"SET_FILTER": "?"},
        {"SET_FILTER": "b*"},
        {"SET_FILTER": "b**"},
        {"FIXTURES": ""},
        {"FIXTURES": "sT"},
    ],
    ids=str,
)
def test_cmockas_formats_and_filters_are_the_same(play, scope, variables):
    ran = play(CMOCKA_KIND, PRINTING + " d=skip", LAYOUT=LAYOUT, scope=scope, **variables)
    assert traces(ran) == traces(play.bare(CMOCKA_KIND, PRINTING + " d=skip", LAYOUT=LAYOUT, **variables))


@each(CHECKS[::3])
@pytest.mark.parametrize("scope", ["suite", "test"])
@pytest.mark.parametrize(
    "variables",
    [
        {"CK_LOG_FILE_NAME": "report.log", "CK_XML_LOG_FILE_NAME": "report.xml", "CK_TAP_LOG_FILE_NAME": "report.tap"},
        {"CK_TAP_LOG_FILE_NAME": "-"},
        {"SET_TAP": "report.tap"},
        {"SET_SUBUNIT": 1},
        {"CK_RUN_SUITE": "two"},
        {"CK_RUN_CASE": "y"},
        {"CK_RUN_CASE": "nothing"},
        {"CK_INCLUDE_TAGS": "z  nothing", "CK_LOG_FILE_NAME": "report.log"},
        {"CK_EXCLUDE_TAGS": "x z", "CK_XML_LOG_FILE_NAME": "report.xml"},
    ],
    ids=str,
)
def test_checks_formats_and_filters_are_the_same(play, kind, scope, variables):
    ran = play(kind, PRINTING, LAYOUT=LAYOUT, scope=scope, **variables)
    assert traces(ran) == traces(play.bare(kind, PRINTING, LAYOUT=LAYOUT, **variables))


def test_checks_logs_are_the_same_when_a_test_leaves_early(play):
    variables = {"CK_LOG_FILE_NAME": "report.log", "CK_TAP_LOG_FILE_NAME": "-"}
    assert traces(play(CHECKS[1], "b=exit0", **variables)) == traces(play.bare(CHECKS[1], "b=exit0", **variables))


@each(IN_PROCESS)
def test_threads_started_before_the_runner_still_work(play, kind):
    ran = play(kind, "before=thread a=ask after=ask")
    assert (ran.status, ran.notes("thread_answered"), ran.said) == (0, [1, 1], "")


@each(IN_PROCESS)
@pytest.mark.parametrize("scope", ["suite", "test"])
def test_wait_sees_the_programs_own_children_only(play, kind, scope):
    ran = play(kind, "a=fork", scope=scope)
    assert (ran.notes("reaped_own_child"), ran.notes("other_children")) == ([1], [0])
    assert play(kind, "before=child after=reap", scope=scope).notes("child_status") == [7]


@each(IN_PROCESS)
@pytest.mark.parametrize("do", ["a=fail", "a=exit1", "a=abort"])
def test_exit_handlers_and_the_rest_of_main_run_once(play, kind, do):
    ran = play(kind, do)
    assert (len(ran.lines("exits")), ran.count("before"), ran.count("after")) == (1, 1, 1)


@each(MAIN_KINDS)
def test_buffered_output_is_not_written_twice(play, kind):
    assert play(kind, "before=print a=fail").stdout.count("before prints") == 1
