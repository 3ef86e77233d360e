"""Builds the generated program for a framework and a sanitizer."""

import functools
from dataclasses import dataclass, field
from pathlib import Path

from frameworks import framework_of
from harness import SUITES, compile_c


@dataclass(frozen=True)
class Sanitizer:
    defects: tuple  # the actions that it reports
    flags: tuple = ()
    variables: dict = field(default_factory=dict)
    compiler: str = "gcc"
    command: tuple = ()  # what the program is run with
    is_fatal: bool = True  # a report fails a bare run


# Function names in a report would cost ten times as much as the run.
ASAN = {"ASAN_OPTIONS": "symbolize=0"}
VALGRIND = ("valgrind", "-q", "--error-exitcode=9", "--leak-check=full", "--errors-for-leak-kinds=definite", "--vgdb=no")
SANITIZERS = {
    "asan": Sanitizer(("use_after_free", "leak"), ("-fsanitize=address",), ASAN),
    "asan-clang": Sanitizer(("use_after_free", "leak"), ("-fsanitize=address",), ASAN, "clang"),
    "lsan": Sanitizer(("leak",), ("-fsanitize=leak",), {"LSAN_OPTIONS": "symbolize=0"}),
    "tsan": Sanitizer(("race",), ("-fsanitize=thread",), {"TSAN_OPTIONS": "symbolize=0:atexit_sleep_ms=0"}),
    "ubsan": Sanitizer(("overflow",), ("-fsanitize=undefined", "-fno-sanitize-recover=all")),
    "ubsan-nonfatal": Sanitizer(("overflow",), ("-fsanitize=undefined",), is_fatal=False),
    "valgrind": Sanitizer(("use_after_free", "leak"), command=VALGRIND),
}


@functools.cache
def steps_object():
    probe = [path for path in sorted((SUITES / "probe").glob("*.c")) if path.name != "probe.c"]
    return compile_c(["generated/steps.c", "generated/held_state.c", *probe], ["-r"], name="steps.o")


def is_for_compiler(flag):
    return str(flag).startswith(("-I", "-D")) or Path(flag).suffix == ".c"


@functools.cache
def build(kind, sanitizer_name):
    """The framework's part is compiled once for all sanitizers. A kind of None has no framework."""
    source, flags = (framework_of(kind).driver, kind.flags) if kind else ("without_framework.c", [])
    main = compile_c([f"generated/{source}"], [*filter(is_for_compiler, flags), "-r"], name="main.o")
    libraries = [flag for flag in flags if not is_for_compiler(flag)]
    sanitizer = SANITIZERS.get(sanitizer_name, Sanitizer(()))
    inputs = [*sanitizer.flags, main, steps_object(), *libraries, "-pthread", "-lm"]
    return compile_c(["generated/defects.c"], inputs, compiler=sanitizer.compiler)


def program(scenario):
    return build(scenario.kind if scenario.has_framework else None, scenario.sanitizer)
