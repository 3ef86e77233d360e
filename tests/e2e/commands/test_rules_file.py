"""Rules files drive real retries."""

import os
import re

import pytest
from harness import ROOT, RUN, run
from launcher_suites import calls, each_framework, fails, named
from scripted import CHECK_FORK, CMOCKA_KIND, Run

KNOWN_FLAKY = "attempts = 1\n\n[suite/*b]\nscope = test\nattempts = 4\nreason = très lent\n"


@pytest.fixture
def obey(play, tmp_path):
    def play_with_rules(rules, kind, do="", **settings):
        path = tmp_path / "rules.ini"
        path.write_bytes(rules if isinstance(rules, bytes) else rules.encode())
        return play(kind, do, config=path, **settings)

    return play_with_rules


@each_framework
@pytest.mark.parametrize(
    "rules",
    [KNOWN_FLAKY, KNOWN_FLAKY.replace("\n", " ; note\r\n    ").encode("utf-16")],
    ids=["clean", "from-windows"],
)
def test_a_rule_retries_its_test_alone_and_gives_its_reason(obey, kind, rules):
    result = obey(rules, kind, fails(3), report_dir="events")
    assert (result.status, calls(result)) == (0, (1, 4))
    assert [event["reason"] for event in result.events("verdict") if event["verdict"] == "flaky"] == ["très lent"]
    assert "très lent" in result.said


@each_framework
@pytest.mark.parametrize(
    "rules, settings, status, expected",
    [
        (KNOWN_FLAKY.replace("*b", "*a"), {}, 1, (1, 1)),
        (KNOWN_FLAKY, {"attempts": 2}, 1, (1, 2)),
        ("[b]\nattempts = 2\n[suite]\nattempts = 9\nscope = test\n", {}, 1, (1, 2)),
        ("attempts = 1\n[bin:test?]\nattempts = 4\n", {}, 0, (4, 4)),
        ("attempts = 1\n[bin:other]\nattempts = 4\n", {}, 1, (1, 1)),
        ("attempts = 1\n[file:scripted/with_*.c]\nattempts = 4\n", {}, 0, (4, 4)),
        ("[bin:test?]\nscope = process\nattempts = 4\n", {}, 0, (4, 4)),
    ],
    ids=["unlisted", "environment-wins", "first-section-wins", "bin", "other-bin", "file", "process"],
)
def test_which_rule_applies(obey, kind, rules, settings, status, expected):
    result = obey(rules, kind, fails(3), **settings)
    assert (result.status, calls(result)) == (status, expected)


ALONE = "attempts = 3\n[b]\nscope = test\nattempts = 2\n"
TOGETHER = "attempts = 2\n[b]\nattempts = 5\n"
OVERLAPS = {
    "units do not nest": (ALONE, "b=fail*", 1, (1, 2), 1),
    "the narrowest scope goes for the neighbours too": (ALONE, "a=fail*", 1, (3, 1), 1),
    "a passing test runs again with its unit": (TOGETHER, fails(4), 0, (5, 5), 5),
    "the unit has the highest attempts": (TOGETHER, "b=fail*", 1, (5, 5), 5),
    "a test may fail within its own attempts": (TOGETHER, "a=fail", 0, (2, 2), 2),
    "a test that has had its attempts fails for good": (TOGETHER, "a=fail,fail", 1, (2, 2), 2),
    "also if it passed in them": (TOGETHER, "a=pass,pass,fail b=fail,fail", 1, (3, 3), 3),
    "retry_on is each test's own": (TOGETHER + "[a]\nretry_on = timeout\n", "a=fail", 1, (1, 1), 1),
    "flaky is each test's own": (TOGETHER + "[a]\nflaky = fail\n", "a=fail", 1, (2, 2), 2),
    "and does not bind the others": (TOGETHER + "[a]\nflaky = fail\n", "b=fail", 0, (2, 2), 2),
    "a fixture has the unit's attempts": (TOGETHER, "suite_setup=fail,fail,fail", 0, (1, 1), 4),
    "serial comes from the test with most attempts": (TOGETHER + "serial = on\n", "a=fail", 0, (2, 1), 2),
    "a tie goes to the first test": ("[b]\nserial = on\n", "a=fail", 0, (2, 2), 2),
    "EVERY holds for the whole unit": (TOGETHER + "criteria = EVERY\n", "a=fail", 1, (5, 5), 5),
}


@each_framework
@pytest.mark.parametrize("overlap", OVERLAPS)
def test_rules_that_overlap(obey, kind, overlap):
    rules, do, *expected = OVERLAPS[overlap]
    result = obey(rules, kind, do)
    assert [result.status, calls(result), result.count("suite_setup")] == expected


@each_framework
@pytest.mark.parametrize("rules", ["[b]\ncriteria = EVERY\n", "[a]\nattempts = 5\n[b]\nuntil = fail\n"])
def test_a_test_that_must_always_pass_is_not_retried_to_green_with_its_neighbour(obey, kind, rules):
    assert obey(rules, kind, "b=fail").status == 1


def test_a_check_suite_is_split_case_by_case(obey):
    result = obey("[b]\nscope = test\n", CHECK_FORK, "b=fail d=fail", LAYOUT="s/x:a,b s/y:c,d s/z:e", FIXTURES="")
    assert (result.status, result.names) == (0, "a b b c d c d e")


@each_framework
@pytest.mark.parametrize("rule", ["", "scope = test\n", "attempts = 9\n"])
def test_process_scope_is_never_narrowed_or_multiplied(obey, kind, rule):
    result = obey(f"scope = process\n[b]\n{rule}", kind, "b=fail*")
    assert (result.status, calls(result), result.count("before")) == (1, (3, 3), 3)


@each_framework
def test_an_expired_rule_warns_and_retries_nothing(obey, kind):
    result = obey(KNOWN_FLAKY + "expires = 2020-01-01\n", kind, "b=fail")
    assert (result.status, calls(result)) == (1, (1, 1))
    assert result.said.count("rules.ini:7: the rule [suite/*b] expired on 2020-01-01") == 1


@each_framework
@pytest.mark.parametrize(
    "rules, message",
    [
        (KNOWN_FLAKY + "delay = soon\n", "rules.ini:7: delay = soon is not valid"),
        ("[suite]\nmin_passes = 3\n[b]\nattempts = 2\n", "rules.ini:2) contradicts attempts = 2"),
        ("reason = " + "x" * 4097, "4096"),
        ("\n" * 2**20 + "\n", "limit of 1 MiB"),
    ],
    ids=["value", "contradiction", "long-reason", "large-file"],
)
def test_a_mistake_stops_the_program_before_any_test(obey, kind, rules, message):
    result = obey(rules, kind)
    assert (result.status, result.names) == (2, "")
    assert message in result.said


def test_a_version_1_file_is_still_read(play, tmp_path):
    program = named(CMOCKA_KIND, tmp_path / "test_network")
    result = play(CMOCKA_KIND, fails(4), command=[program], config=ROOT / "tests/formats/rules-v1.ini", delay=0)
    assert (result.status, calls(result)) == (0, (5, 5))
    assert "[cache/old] expired" in result.said


def test_the_manuals_examples_are_read(obey):
    examples = re.findall(r"```ini\n(.*?)```", (ROOT / "docs" / "rules.md").read_text(), re.DOTALL)
    assert {obey(example, CMOCKA_KIND).status for example in examples} == {0}


def launch_in(folder, *flags, do="b=fail", **variables):
    return Run(folder, run([RUN, *flags, CMOCKA_KIND.program], folder, DO=do, **variables))


@pytest.mark.parametrize(
    "flags, variables, is_read",
    [
        ([], {}, True),
        (["--config", "none"], {}, False),
        ([], {"REPEAT_CONFIG": "none"}, False),
        (["--config", "/dev/null"], {}, False),
    ],
)
def test_repeat_run_reads_the_rules_in_its_folder_and_says_so(flags, variables, is_read, tmp_path):
    (tmp_path / "repeat.ini").write_text("attempts = 1\n")
    ran = launch_in(tmp_path, *flags, "sh", "-c", 'mkdir sub; cd sub; "$0"', **variables)
    assert (ran.status, ran.stderr.count("repeat.ini")) == ((1, 1) if is_read else (0, 0)), ran


def test_the_library_alone_reads_no_rules_unasked(tmp_path):
    (tmp_path / "repeat.ini").write_text("attempts = 1\n")
    assert run([CMOCKA_KIND.program], tmp_path, preload=True, DO="b=fail").returncode == 0


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file away")
@pytest.mark.parametrize("foreign", ["repeat.ini", "target.ini"])
def test_rules_of_another_user_are_read_only_when_named(foreign, tmp_path):
    (tmp_path / "target.ini").write_text("cleanup = echo >>cleaned\n")
    (tmp_path / "repeat.ini").symlink_to("target.ini")
    os.lchown(tmp_path / foreign, 65534, 65534)
    ran = launch_in(tmp_path)
    assert (ran.status, ran.lines("cleaned")) == (0, []) and "another user owns it" in ran.said
    assert launch_in(tmp_path, "--config", "repeat.ini", do="b=fail*").lines("cleaned")


def test_a_mistake_in_the_rules_that_were_found_stops_the_run(tmp_path):
    (tmp_path / "repeat.ini").write_text("\ncolour = red\n")
    ran = launch_in(tmp_path)
    assert (ran.status, ran.names) == (2, "") and "--config none" in ran.said
    assert 'repeat.ini:2: unknown key "colour"; man librepeat' in ran.said


@pytest.mark.parametrize("rules", ["", "attempts = 1\n[b]\nattempts = 2\n", "criteria = SOME\nmin_passes = 2\n"])
def test_a_duration_is_a_hunt_whatever_the_rules_say_of_retries(rules, tmp_path):
    (tmp_path / "repeat.ini").write_text(rules)
    ran = launch_in(tmp_path, "--duration", "1h", do="b=pass,pass,pass,pass,fail")
    assert (ran.status, ran.count("b")) == (1, 5), ran


def test_a_hunt_of_the_default_length_says_how_to_go_on(tmp_path):
    assert "add --duration" in launch_in(tmp_path, "--until", "fail", do="").said
    assert "add --duration" not in launch_in(tmp_path, "--until", "fail", "--attempts", "3", do="").said
