"""librepeat(7) must follow the settings table, from which repeat-run's help is made."""

import re

from harness import ROOT, RUN, run


def test_the_page_describes_exactly_the_settings():
    in_help = re.findall(r"^  (?:-j, )?--([a-z-]+)(?: (\S+))?\s+\(default: (.*)\)\n((?: {4,}.*\n)+)", run([RUN, "--help=all"]).stdout, re.M)
    expected = [
        (f"REPEAT_{name.upper().replace('-', '_')}", values or "on|off", " ".join(meaning.split()), default)
        for name, values, default, meaning in in_help
    ]
    shown = run(["groff", "-man", "-ww", "-Tascii", "-P-cbou", "-rLL=2000n", ROOT / "docs/man/librepeat.7"])
    assert (shown.returncode, shown.stderr) == (0, "") and len(expected) >= 34
    assert re.findall(r"^ (REPEAT_\w+)=(\S+)\s+(.*) Default: (.*)\.$", re.sub(" +", " ", shown.stdout), re.M) == expected
