"""The table in docs/contributors/process-state.md of what a test may see differently under the library."""

import functools
import re
from collections import namedtuple
from fnmatch import fnmatchcase

from harness import ROOT

HEADING = "| what differs | when | probe items |"

Allowance = namedtuple("Allowance", "when glob")


@functools.cache
def table():
    """Its column `when` has circumstances with commas or "or" between them, and its last column has globs."""
    rows = (ROOT / "docs/contributors/process-state.md").read_text().partition(HEADING + "\n")[2].partition("\n\n")[0]
    return {
        Allowance(when, glob)
        for _, whens, globs in (line.strip("| ").split(" | ") for line in rows.splitlines()[1:])
        for when in re.split(r",? or |, ", whens)
        for glob in re.findall(r"`([^`]+)`", globs)
    }


def allowances(item, circumstances):
    return {row for row in table() if row.when in circumstances and fnmatchcase(item, row.glob)}
