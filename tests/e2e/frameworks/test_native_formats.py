"""The frameworks' machine formats hold one result for each test, the one that follows the verdict."""

import re
from xml.etree import ElementTree

import pytest
from scripted import CHECK_FORK, CHECK_NOFORK, CMOCKA_KIND, each

# CMocka 1.1.5 itself reports only the place of a fail_msg().
TOLD = r"b was told to fail|with_cmocka\.c:\d+: error: Failure!"
LAYOUT = "one:a two:b,c"
# What b does, the settings, and the message that b must end with, if any.
STORIES = {
    "flaky": ("b=fail", {}, None),
    "crashed": ("b=abort", {}, None),
    "broken": ("b=fail*", {}, TOLD),
    "every": ("b=pass,fail", {"criteria": "every"}, TOLD),
    "every-crash": ("b=segv", {"criteria": "every"}, "(?i)signal|exception"),
    "flaky-fails": ("b=fail", {"flaky": "fail"}, TOLD),
    "parallel": ("b=pass,fail", {"criteria": "every", "jobs": 2, "attempts": 6}, TOLD),
    "until": ("b=pass,fail", {"until": "fail", "attempts": 6}, TOLD),
}
WAYS = [{}, {"scope": "test"}, {"scope": "process"}, {"isolation": "exec"}, {"isolation": "exec", "scope": "test"}]
WAYS += [{"isolation": "none"}, {"isolation": "none", "scope": "test"}, {"skip_fixtures": "suite_setup"}]


def can_be_told(story, way):
    return way.get("isolation") != "none" or story not in ("crashed", "every-crash", "parallel")


def settings_for(story, way):
    """A new image runs earlier tests again, so b has its scripted turns only while the others do not repeat."""
    return {"LAYOUT": LAYOUT, **way, **STORIES[story][1], **({} if way.get("scope") == "process" else {"match": "b"})}


EVERY_STORY = pytest.mark.parametrize(
    "story, way", [(story, way) for story in STORIES for way in WAYS if can_be_told(story, way)], ids=str
)


def cmocka_tap(ran):
    assert re.findall(r"^1\.\.\d+", ran.stdout, re.M) == ["1..1", "1..2"]
    found = re.findall(r"^(not )?ok \d+ - (\w)\n((?:(?:# (?!ok|not ok)|  ).*\n)*)", ran.stdout, re.M)
    return [(name, notes if failed else None) for failed, name, notes in found]


def subunit(ran):
    found = re.findall(r"^(success|failure|error): (?:core:)?(\w)(?: \[\n((?:.*\n)*?.*)\])?$", ran.stdout, re.M)
    assert re.findall(r"^test: (?:core:)?(\w)", ran.stdout, re.M) == [name for _, name, _ in found]
    return [(name, None if word == "success" else notes) for word, name, notes in found]


def cmocka_xml(ran):
    assert "<testsuite" not in ran.stderr
    text = "".join(path.read_text() for path in sorted(ran.folder.glob("report*.xml")))
    cases = [ElementTree.fromstring(case) for case in re.findall(r"<testcase.*?</testcase>", text, re.S)]
    return [(case.get("name"), case.findtext("failure")) for case in cases]


def check_tap(text):
    assert re.findall(r"^1\.\.\d+", text, re.M) == ["1..3"]
    found = re.findall(r"^(not )?ok (\d+) - .*:core:(\w): (.*)", text, re.M)
    assert [number for _, number, _, _ in found] == ["1", "2", "3"]
    return [(name, message if failed else None) for failed, _, name, message in found]


def check_xml(ran):
    tests = ElementTree.parse(ran.folder / "report.xml").findall(".//{*}test")
    return [(t.findtext("{*}id"), None if t.get("result") == "success" else t.findtext("{*}message")) for t in tests]


def check_log(ran):
    found = re.findall(r":([PFE]):core:(\w):0: (.*)", (ran.folder / "report.log").read_text())
    return [(name, None if letter == "P" else message) for letter, name, message in found]


def check_results(ran):
    return [(name, None if line.startswith("passed") else line) for name, line in zip("abc", ran.lines("results"), strict=True)]


def assert_follows_verdict(results, ran, message):
    assert [name for name, _ in results] == ["a", "b", "c"], ran
    assert (results[0][1], results[2][1]) == (None, None)
    assert results[1][1] is None if message is None else re.search(message, results[1][1] or ""), ran
    assert ran.status == (message is not None)


@EVERY_STORY
@pytest.mark.parametrize(
    "read, variables",
    [
        (cmocka_tap, {"CMOCKA_MESSAGE_OUTPUT": "TAP"}),
        (subunit, {"CMOCKA_MESSAGE_OUTPUT": "SUBUNIT"}),
        (cmocka_xml, {"CMOCKA_MESSAGE_OUTPUT": "XML", "CMOCKA_XML_FILE": "report.xml"}),
        (cmocka_xml, {"CMOCKA_MESSAGE_OUTPUT": "XML", "CMOCKA_XML_FILE": "report-%g.xml"}),
    ],
    ids=["tap", "subunit", "xml", "xml-per-group"],
)
def test_cmocka(play, story, way, read, variables):
    do, _, message = STORIES[story]
    ran = play(CMOCKA_KIND, do, **settings_for(story, way), **variables)
    assert_follows_verdict(read(ran), ran, message)


@pytest.mark.parametrize("way", WAYS, ids=str)
def test_cmocka_format_chosen_by_the_program(play, way):
    ran = play(CMOCKA_KIND, "b=fail", LAYOUT=LAYOUT, SET_TAP=1, **way)
    assert_follows_verdict(cmocka_tap(ran), ran, None)


@each([CHECK_FORK, CHECK_NOFORK])
@EVERY_STORY
def test_check_files_subunit_and_results(play, kind, story, way):
    do, _, message = STORIES[story]
    files = {"CK_LOG_FILE_NAME": "report.log", "CK_XML_LOG_FILE_NAME": "report.xml", "SET_TAP": "report.tap"}
    ran = play(kind, do, **settings_for(story, way), **files, SET_SUBUNIT=1)
    tap = check_tap((ran.folder / "report.tap").read_text())
    for results in (tap, check_xml(ran), check_log(ran), subunit(ran)):
        assert_follows_verdict(results, ran, message)
    # Parallel copies of main() would all write the one file of results.
    if (story, way) != ("parallel", {"scope": "process"}):
        assert_follows_verdict(check_results(ran), ran, message)


@EVERY_STORY
def test_check_tap_on_stdout(play, story, way):
    do, _, message = STORIES[story]
    ran = play(CHECK_FORK, do, **settings_for(story, way), CK_TAP_LOG_FILE_NAME="-")
    assert_follows_verdict(check_tap(ran.stdout), ran, message)


@pytest.mark.parametrize("do, attempts, message", [("b=hang", 3, None), ("b=hang", 1, "timed out after 2s")])
def test_after_a_timeout(play, do, attempts, message):
    settings = {"LAYOUT": LAYOUT, "timeout": "2s", "attempts": attempts, "scope": "test"}
    ran = play(CMOCKA_KIND, do, CMOCKA_MESSAGE_OUTPUT="TAP", **settings)
    assert_follows_verdict(cmocka_tap(ran), ran, message)
    ran = play(CHECK_NOFORK, do, CK_XML_LOG_FILE_NAME="report.xml", **settings)
    assert_follows_verdict(check_xml(ran), ran, message)


def test_checks_results_blame_the_case_whose_setup_failed_earlier(play):
    ran = play(CHECK_FORK, "suite_setup=pass,fail", LAYOUT="s/x:a s/y:b", criteria="every")
    assert (ran.status, re.findall(r":S:(\w):unchecked_setup:0: .*told to fail", ran.stdout)) == (1, ["y"])


@pytest.mark.parametrize("action, settings", [("hang", {"timeout": "2s", "attempts": 1}), ("abort", {"criteria": "every"})])
def test_checks_results_blame_the_case_whose_setup_never_returned(play, action, settings):
    ran = play(CHECK_NOFORK, f"suite_setup=pass,{action}", LAYOUT="s/x:a s/y:b", **settings)
    assert (ran.status, re.findall(r":S:(\w):unchecked_setup:0: ", ran.stdout)) == (1, ["y"])


def test_a_recalled_failure_keeps_its_own_duration(play):
    xml = {"CMOCKA_MESSAGE_OUTPUT": "XML", "CMOCKA_XML_FILE": "report.xml"}
    ran = play(CMOCKA_KIND, "a=hang", LAYOUT="s:a", timeout="2s", criteria="every", **xml)
    assert float(ElementTree.parse(ran.folder / "report.xml").find(".//testcase").get("time")) >= 2


def test_an_image_writes_the_xml_file_that_a_group_with_no_tests_began(play):
    xml = {"CMOCKA_MESSAGE_OUTPUT": "XML", "CMOCKA_XML_FILE": "report.xml"}
    ran = play(CMOCKA_KIND, "b=fail", LAYOUT="one:a two:b", only="b", isolation="exec", **xml)
    assert (ran.status, cmocka_xml(ran)) == (0, [("b", None)])
