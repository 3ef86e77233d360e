"""The man pages and the completion must follow the commands, whose help is made from the settings table."""

import re

import pytest
from harness import BUILD, INSPECT, ROOT, RUN, run

COMMANDS = ["list", "doctor", "report", "diagnose", "sweep"]


def page(name):
    """As plain text, with each paragraph on one line."""
    shown = run(["groff", "-man", "-ww", "-Tascii", "-P-cbou", "-rLL=2000n", ROOT / "docs/man" / name])
    assert (shown.returncode, shown.stderr) == (0, "")
    return re.sub(" +", " ", shown.stdout)


def help_of(*command):
    result = run([*command, "--help"])
    assert result.returncode == 0
    return result.stdout


def options_in(text):
    return set(re.findall(r"^ +(?:-[hj], )?(--[a-z][a-z-]*)", text, re.M))


def test_inspector_has_the_commands_that_are_tested_here():
    assert re.findall(r"^  ([a-z]+) ", help_of(INSPECT), re.M) == COMMANDS


@pytest.mark.parametrize("command", COMMANDS)
def test_inspector_page_has_exactly_its_options(command):
    headings = "|".join([*(f" {name}" for name in COMMANDS), "OPTIONS"])
    section = re.split(f"^(?:{headings})$", page("repeat-inspect.1"), flags=re.M)[1 + COMMANDS.index(command)]
    assert options_in(section) == options_in(help_of(INSPECT, command)) - {"--help"}


@pytest.mark.parametrize("command", [[RUN], [INSPECT], *([INSPECT, name] for name in COMMANDS)], ids=lambda words: " ".join(map(str, words)).split("/")[-1])
def test_each_help_fits_a_screen_starts_with_examples_and_points_to_the_rest(command):
    lines = help_of(*command).splitlines()
    assert len(lines) <= 50 and max(map(len, lines)) <= 80
    assert "Examples:" in lines[:4] and lines[lines.index("Examples:") + 1].startswith(f"  {command[0].name} ")
    assert f"man {command[0].name}" in lines[-1]


@pytest.mark.parametrize(
    "words, suggested",
    [("reprot", ["report"]), ("run", []), ("report --markdwon x", ["--markdown"]), ("diagnose --quiet x", [])],
)
def test_inspector_suggests_only_what_is_close(words, suggested):
    result = run([INSPECT, *words.split()])
    assert (result.returncode, re.findall(r"did you mean ([a-z-]+)", result.stderr)) == (2, suggested)


def complete(*words):
    script = """
        source scripts/packaging/completion.bash
        COMP_WORDS=("$@") COMP_CWORD=$(($# - 1))
        "$(complete -p "$1" | sed -E 's/.*-F ([^ ]+).*/\\1/')" "$1"
        echo "${COMPREPLY[*]}"
    """
    result = run(["bash", "-c", script, "bash", *words], cwd=ROOT, PATH=f"{BUILD}:/usr/bin:/bin")
    assert result.stderr == ""
    return set(result.stdout.split())


def test_completion_offers_every_option():
    assert complete("repeat-run", "--") == options_in(run([RUN, "--help=all"]).stdout)


@pytest.mark.parametrize(
    "words, offered",
    [
        ("repeat-run --scope s", "suite"),
        ("repeat-run --flaky =", "pass fail"),
        ("repeat-run --scope = t", "test"),
        ("repeat-run --criteria E", "EVERY"),
        ("repeat-run --jobs =", "auto"),
        ("repeat-run -j a", "auto"),
        ("repeat-run -j 4 --shu", "--shuffle"),
        ("repeat-run --retry-on c", "crash"),
        ("repeat-run --attempts 5 --serial --scope = test --shu", "--shuffle"),
        ("repeat-run --serial repeat-i", "repeat-inspect"),
        ("repeat-run --attempts 5 -- repeat-i", "repeat-inspect"),
        ("repeat-run --junit r", ""),
        ("repeat-run --cleanup =", "none"),
        ("repeat-run --revision =", ""),
        ("repeat-run --unhooked r", "repeat"),
        ("repeat-run --g", "--gdb"),
        ("repeat-run make --sc", ""),
        ("repeat-inspect d", "doctor diagnose"),
        ("repeat-inspect report --ma", "--markdown"),
        ("repeat-inspect list --j", "--json"),
        ("repeat-inspect diagnose a/b -- ./tests --j", ""),
    ],
)
def test_completion(words, offered):
    assert complete(*words.split()) == set(offered.split())
