#!/usr/bin/python3
"""Time and peak memory of `repeat-inspect list` on programs with 100 MB of DWARF, beside readelf on the same file.

Usage: tests/bench/list_large.py [BUILD_FOLDER]. Exits with 1 if any program takes 1 s or 200 MB.
Times are processor time: list has one thread and the file is cached, so that is the wait on an idle machine.
"""

import json
import os
import re
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

DWARF_BYTES = 100_000_000
LIMIT_SECONDS = 1
LIMIT_MB = 200
RUNS = 5
TYPES, FUNCTIONS, TESTS = 600, 100, 20
MARK = "unit0000"
HEADERS = "".join(f"#include <{name}.h>\n" for name in ["setjmp", "stdarg", "stddef", "stdint", "cmocka"])

SHAPES: list[tuple[str, str, bool, list[str]]] = [
    ("gcc, tests in 1 unit", "gcc", False, []),
    ("gcc, tests in every unit", "gcc", True, []),
    ("clang, tests in every unit", "clang", True, []),
    ("gcc, tests in every unit, compressed", "gcc", True, ["-Wl,--compress-debug-sections=zlib"]),
]


def unit_source(with_tests: bool) -> str:
    """Types, as from a project's headers, then code and tests."""
    members = "".join(f"long member{n};" for n in range(12))
    lines = ["struct type0 { int value; };"]
    lines += [f"struct type{n} {{ struct type{n - 1} *next; {members} }};" for n in range(1, TYPES)]
    lines += [
        f"long {MARK}_work{n}(struct type{TYPES - 1} *item, int count)"
        f"{{ long sum = {n}; for (int i = 0; i < count; i++) sum += item[i].member3; return sum; }}"
        for n in range(FUNCTIONS)
    ]
    names = [f"{MARK}_test{n}" for n in range(TESTS * with_tests)]
    lines += [f"static void {name}(void **state) {{ assert_true({MARK}_work0(*state, 0) == 0); }}" for name in names]
    table = "".join(f"cmocka_unit_test({name})," for name in names)
    run = f"const struct CMUnitTest tests[] = {{{table}}}; return cmocka_run_group_tests(tests, NULL, NULL);"
    return HEADERS + "\n".join([*lines, f"int {MARK}_run(void) {{ {run if with_tests else 'return 0;'} }}"])


def compile_unit(folder: Path, compiler: str, with_tests: bool) -> Path:
    (folder / f"{MARK}.c").write_text(unit_source(with_tests))
    subprocess.run([compiler, "-g", "-O0", "-c", f"{MARK}.c", "-o", "template.o"], cwd=folder, check=True)
    return folder / "template.o"


def dwarf_size(path: Path, sections: str = r"\w+") -> int:
    table = subprocess.run(["size", "-A", path], check=True, capture_output=True, text=True).stdout
    return sum(int(size) for size in re.findall(rf"^\.debug_{sections} +(\d+)", table, re.M))


def build(folder: Path, compiler: str, tests_everywhere: bool, link_flags: list[str]) -> tuple[Path, int, int]:
    """Renaming the copies of one object file takes seconds, where compiling each unit would take minutes."""
    tested = compile_unit(folder, compiler, True).read_bytes()
    template = compile_unit(folder, compiler, tests_everywhere)
    names = [f"unit{n:04}" for n in range(DWARF_BYTES // dwarf_size(template, "info") + 1)]
    for name in names:
        contents = tested if name == names[-1] else template.read_bytes()
        (folder / f"{name}.o").write_bytes(contents.replace(MARK.encode(), name.encode()))
    calls = "".join(f"int {name}_run(void); failed += {name}_run();" for name in names)
    (folder / "main.c").write_text(f"int main(void) {{ int failed = 0; {calls} return failed; }}")
    objects = [f"{name}.o" for name in names]
    command = [compiler, "-g", "-fuse-ld=lld", "main.c", *objects, "-lcmocka", *link_flags, "-o", "tests"]
    subprocess.run(command, cwd=folder, check=True)
    return folder / "tests", len(names), TESTS * (len(names) if tests_everywhere else 1)


def measure(command: list[str], output: Path) -> tuple[float, float]:
    redirect = [(os.POSIX_SPAWN_OPEN, 1, output, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600)]
    _, status, usage = os.wait4(os.posix_spawnp(command[0], command, os.environ, file_actions=redirect), 0)
    if status != 0:
        sys.exit(f"{command[0]} failed")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6


def main() -> int:
    inspect = Path(sys.argv[1] if len(sys.argv) > 1 else "build") / "repeat-inspect"
    print("| program | units | tests | file | list | peak memory | readelf |\n|---|---|---|---|---|---|---|")
    missed = False
    for name, compiler, tests_everywhere, link_flags in SHAPES:
        with tempfile.TemporaryDirectory() as folder:
            program, units, tests = build(Path(folder), compiler, tests_everywhere, link_flags)
            output = program.with_name("output")
            runs = [measure([str(inspect), "list", "--json", str(program)], output) for _ in range(RUNS)]
            placed = sum(test["line"] > 0 for test in json.loads(output.read_text())["tests"])
            if placed != tests:
                sys.exit(f"{name}: {placed} of {tests} tests were listed with a line")
            reference, _ = measure(["readelf", "--debug-dump=info", "--dwarf-depth=2", str(program)], output)
            size = program.stat().st_size / 1e6
        seconds, megabytes = statistics.median(run[0] for run in runs), max(run[1] for run in runs)
        figures = f"{size:.0f} MB | {seconds:.2f} s | {megabytes:.0f} MB | {reference:.1f} s"
        print(f"| {name} | {units} | {tests:,} | {figures} |", flush=True)
        missed |= seconds >= LIMIT_SECONDS or megabytes >= LIMIT_MB
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
