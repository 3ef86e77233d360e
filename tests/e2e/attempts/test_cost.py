"""The work that a passing run does, counted in system calls. tests/bench/passing.py times it."""

import re

from driven import FRAMEWORKS
from scripted import CMOCKA_KIND, each


def traced(play, kind, calls, **settings):
    trace = ["strace", "-f", "-qq", "-e", f"trace={calls}", "-e", "signal=none", "-o", "trace"]
    ran = play(kind, command=[*trace, "sh", "-c", 'exec "$0" >/dev/null', kind.program], **settings)
    assert ran.status == 0, ran
    return [line for line in ran.lines("trace") if "resumed>" not in line]


def test_it_is_copied_once_for_the_program_and_once_for_each_unit(play):
    clones = traced(play, CMOCKA_KIND, "clone,clone3,fork,vfork", LAYOUT="one:a two:b three:c")
    assert len([line for line in clones if "CLONE_VM" not in line]) == 1 + 3


@each(FRAMEWORKS)
def test_the_framework_and_libc_are_each_patched_once_before_the_first_copy(play, kind):
    calls = "".join("c" if "clone(" in line else "x" * ("PROT_EXEC" in line) for line in traced(play, kind, "mprotect,clone"))
    # Each patch makes its islands executable, and then the patched code.
    assert re.fullmatch("(xx){1,2}c+", calls)
