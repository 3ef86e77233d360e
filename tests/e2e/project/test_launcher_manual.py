"""repeat-run's help says what each option does, and its man page says the same."""

import re

from harness import ROOT, RUN, run

OPTION = r"^  ((?:-[hj], )?--[a-z-]+(?: \S+)?)(?:\s+\(default: (.*)\))?\n((?:      .*\n)+)"


def test_the_page_describes_exactly_the_options_of_the_help():
    shown = run(["groff", "-man", "-ww", "-Tascii", "-P-cbou", "-rLL=2000n", ROOT / "docs/man/repeat-run.1"])
    assert (shown.returncode, shown.stderr) == (0, "")
    paragraphs = [" ".join(paragraph.split()) for paragraph in re.split(r"\n\n|\n   (?=\S)|alone\n", shown.stdout)]
    text = run([RUN, "--help=all"]).stdout
    options = re.findall(OPTION, text, re.M)
    assert len(options) == len(re.findall("^  -", text, re.M)) > 30
    assert all(re.fullmatch(r"[A-Z].*\.", meaning.strip(), re.S) for _, _, meaning in options)
    assert [paragraph for paragraph in paragraphs if paragraph.startswith("-")] == [
        " ".join(f"{flag} {meaning} {default and f'Default: {default}.'}".split()) for flag, default, meaning in options
    ]


def test_the_help_fits_a_terminal():
    assert max(map(len, run([RUN, "--help=all"]).stdout.splitlines())) <= 80


def test_the_short_help_names_only_real_options():
    short, whole = (set(re.findall(r"--[a-z-]+", run([RUN, flag]).stdout)) for flag in ("--help", "--help=all"))
    assert len(short) > 10 and short < whole
