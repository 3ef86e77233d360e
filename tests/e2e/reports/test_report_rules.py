"""`report --rules` on a file that already exists."""

import shutil

import pytest
from harness import ROOT
from suites.reporting.report_kit import attempts, ended, failing_run, flaky_run, inspect_report, passing_run, started, verdict, write_runs

BY_HAND = "# Ours.\ntimeout = 30s ; for all\n\n[bin:test_gpu]  # slow\n  delay: 1s\nexclude =\n    a,\n    b\n"


def own(test, attempts=3, expires="2999-01-01"):
    return f'[={test}]\nscope = test\nattempts = {attempts}\nreason = "measured: earlier"\nexpires = {expires}\n'


@pytest.fixture
def update(tmp_path):
    path = tmp_path / "rules.ini"

    def update_rules(old, *runs, status=0):
        if old is not None:
            path.write_bytes(old if isinstance(old, bytes) else old.encode())
        shutil.rmtree(tmp_path / "events", ignore_errors=True)
        result = inspect_report("--rules", path, write_runs(tmp_path / "events", *runs))
        assert result.returncode == status, result.stderr
        notes = [line.removeprefix("rules: ") for line in result.stdout.splitlines() if line.startswith("rules: ")]
        return path.read_bytes().decode(), notes or result.stderr.splitlines()

    return update_rules


def test_what_a_person_wrote_stays_and_a_second_update_changes_nothing(update):
    new, notes = update(BY_HAND, flaky_run())
    assert new.startswith(BY_HAND + "\n[=g/a]\nscope = suite\nattempts = 10\n") and "attempts = 1\n" not in new
    assert notes == ["[bin:test_gpu] matches no test in these runs"]
    assert update(None, flaky_run())[0] == new


def test_an_own_section_is_renewed_in_its_place(update):
    new, _ = update(own("g/a") + "\n# About the next one.\n[*]\nattempts = 2\n", flaky_run())
    assert new.startswith("[=g/a]\nscope = suite\nattempts = 10\n") and new.count("[=g/a]") == 1
    assert new.endswith("\n\n# About the next one.\n[*]\nattempts = 2\n") and "earlier" not in new


def test_own_sections_go_when_they_are_not_needed_or_have_expired(update):
    old = "\n".join(["attempts = 1\n", own("g/a"), own("g/old", expires="2020-01-01"), own("g/elsewhere"), own("g/b")])
    new, notes = update(old, passing_run(), failing_run("g/b"))
    assert new == "attempts = 1\n\n" + own("g/elsewhere")
    assert [note.split(":")[0] for note in notes] == [
        "[=g/a] is no longer needed and was removed",
        "[=g/old] has expired and was removed",
        "[=g/elsewhere] matches no test in these runs, and is kept until it expires",
        "[=g/b] is no longer needed and was removed",
    ]


@pytest.mark.parametrize(
    "edited",
    [
        own("g/a").replace('"measured: earlier"', "races with the janitor"),
        own("g/a") + "delay = 1s\n",
        own("g/a").replace("scope", "delay = 1s\nscope"),
        own("g/a").replace("scope", "# Ask before you remove this.\nscope"),
        own("g/a").replace("attempts = 3", "attempts = 3 ; ask before you change this"),
    ],
)
def test_a_section_that_a_person_has_edited_is_theirs(update, edited):
    assert update(edited, passing_run()) == (edited, ["[=g/a] looks no longer needed: its tests passed in their only attempt"])
    assert update(edited, flaky_run()) == (
        edited,
        ["[=g/a] already decides for the flaky test g/a, which gets no rule of its own"],
    )


@pytest.mark.parametrize(
    "rule, notes",
    [
        ("[g]\nattempts = 5\n", []),
        ("[a]\nattempts = 5\n", ["[a] looks no longer needed: its tests passed in all 2 attempts"]),
        ("[a]\nquarantine = yes\nreason = x\n", ["[a] looks no longer needed: its tests passed in all 2 attempts"]),
        ("[a]\nattempts = 50\nuntil = fail\n", []),
        ("until = fail\nshard = slurm\n[a]\ntimeout = 1s\n", []),
        ("[a]\nattempts = 5\nexpires = 2020-01-01\n", ["[a] expired on 2020-01-01 and no longer applies"]),
        ("[file:t.c]\nattempts = 5\n", ["[file:t.c] was not checked, because events do not say which file defines a test"]),
    ],
)
def test_a_persons_rules_are_only_commented_on(update, rule, notes):
    assert update(rule, passing_run(), passing_run(), failing_run("g/b")) == (rule, notes)


def test_a_section_with_a_given_reason_stays_ours(update):
    assert 'reason = "known"' in update("", flaky_run(reason="known"))[0]
    assert "[" not in update(None, passing_run())[0]


def test_a_file_from_windows_keeps_its_lines_and_their_endings(update):
    old = BY_HAND.replace("\n", "\r\n")
    new, _ = update(old.encode("utf-16"), flaky_run())
    assert new.startswith(old + "\r\n[=g/a]\r\n")


def test_a_file_that_is_no_rules_file_is_left_as_it_was(update):
    new, (error,) = update("[a]\natempts = 5\n", flaky_run(), status=2)
    assert new == "[a]\natempts = 5\n" and "rules.ini:2" in error and "left as it was" in error


def test_a_rules_file_of_release_1_0_0_loses_nothing(update):
    old = (ROOT / "tests/formats/rules-v1.ini").read_text()
    assert update(old, passing_run("other/test", program="/b/other"))[0] == old


def rescued(failures=1, scope="suite", **start):
    body = attempts("g/a", *["failure"] * failures, "passed")
    return started(**start) + body + verdict("flaky", failures + 1, scope=scope) + ended()


def test_a_rule_allows_as_many_attempts_as_a_rescue_took(update):
    assert "attempts = 31\n" in update("", rescued(30), rescued(1))[0]


def test_the_settings_of_a_rescue_are_written_and_kept_until_a_person_adds_one(update):
    settings = {"delay": "1s", "isolation": "exec", "serial": "off", "verbose": "1", "cleanup": "...", "timeout": "1\n[x]"}
    new, _ = update("", rescued(settings=settings))
    keys = [line.split()[0] for line in new.splitlines()[3:] if not line.startswith("#")]
    assert keys == ["[=g/a]", "scope", "attempts", "isolation", "delay", "reason", "expires"] and "REPEAT_CLEANUP" in new
    assert update(None, rescued()) == (new, [])
    assert "[" not in update(None, passing_run())[0]
    edited = new.replace("delay = 1s", "delay = 1s\ntimeout = 5s")
    assert update(edited, passing_run())[0] == edited


def test_namesakes_each_keep_the_scope_that_rescued_them(update):
    new, _ = update("", rescued(2, "test"), rescued(program="/build/other"))
    assert new.index("[bin:other]\nmatch = bin:other\nscope = suite\n") < new.index("[=g/a]\nscope = test\n")
