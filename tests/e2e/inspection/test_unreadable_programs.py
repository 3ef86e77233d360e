"""list, doctor and locate on files that are foreign, truncated or corrupt."""

import os
import random
import re
import struct

import pytest
from harness import INSPECT, compile_c, run
from test_list import build
from test_locate import SOURCES, symbols, tool

COMMANDS = ["list", "doctor", "locate"]
# Offsets in a 64-bit ELF header and section header.
TYPE, MACHINE, SEGMENT_TABLE, SECTION_TABLE, SEGMENT_COUNT, NAMES_INDEX = 16, 18, 32, 40, 56, 62
SECTION_HEADER_SIZE, SECTION_NAME, SECTION_SIZE = 64, 0, 32


def assert_refused(path, cause, commands=COMMANDS):
    for command in commands:
        result = run([INSPECT, command, path], stdin="1000\n")
        assert (result.returncode, result.stdout) == (2, ""), command
        assert re.fullmatch(f"repeat-inspect: {re.escape(str(path))}: .*{cause}.*\n", result.stderr), command


def written(folder, contents):
    (folder / "tests").write_bytes(contents)
    return folder / "tests"


def patched(folder, original, offset, layout, value):
    contents = bytearray(original.read_bytes())
    struct.pack_into(layout, contents, offset, value)
    return written(folder, contents)


def sections(program):
    """The offset and size of each section that has bytes in the file."""
    rows = re.findall(r"\] (\.\S+) +(?!NOBITS)\w+ +\w{16} (\w+) (\w+)", tool("readelf", "-SW", program))
    return {name: (int(offset, 16), int(size, 16)) for name, offset, size in rows}


@pytest.mark.parametrize(
    "contents, cause",
    [
        (b"", "it is empty"),
        (b"#!/bin/sh\nexit 0\n", "it is a script"),
        (b"!<arch>\n", "it is a static library"),
        (b"MZ" + bytes(200), "it is a Windows program"),
        (b"\xcf\xfa\xed\xfe" + bytes(200), "it is a macOS program"),
        (b"int main(void);\n", "does not start with the ELF signature"),
        (b"\x7fELF" + b"\xff" * 200, "corrupt"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_foreign_file(contents, cause, tmp_path):
    assert_refused(written(tmp_path, contents), cause)


def test_what_is_not_a_file(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    assert_refused(tmp_path / "pipe", "not a regular file")
    assert_refused(tmp_path, "it is a folder")
    assert_refused(tmp_path / "missing", "No such file")


def test_elf_files_that_are_not_programs(tmp_path):
    program = build("macros", "-O0")
    assert_refused(compile_c(SOURCES[:1], ["-c"]), "it is an object file")
    assert_refused(patched(tmp_path, program, TYPE, "<H", 4), "it is a core dump")
    tool("objcopy", "--only-keep-debug", program, tmp_path / "tests.debug")
    assert_refused(tmp_path / "tests.debug", "it holds only debug info", ["list", "doctor"])


def test_list_refuses_code_that_it_cannot_decode(tmp_path):
    risc_v = patched(tmp_path, build("macros", "-O0"), MACHINE, "<H", 243)
    assert_refused(risc_v, "another machine .* list reads x86-64 and AArch64", ["list"])


def test_truncated_anywhere(tmp_path):
    contents = build("macros", "-O0").read_bytes()
    for size in [4, 63, 64, 100, *range(1000, len(contents), len(contents) // 10), len(contents) - 1]:
        assert_refused(written(tmp_path, contents[:size]), f"truncated or corrupt: it ends after {size} bytes")


@pytest.mark.parametrize(
    "offset, layout, value, cause",
    [
        (SEGMENT_TABLE, "<Q", 2**64 - 8, "before the end of its program headers"),
        (SECTION_TABLE, "<Q", 2**64 - 8, "before the end of its section headers"),
        (SEGMENT_COUNT, "<H", 60000, "60000 segments; the limit is 1024"),
        (NAMES_INDEX, "<H", 999, "the table of section names is missing"),
    ],
)
def test_corrupt_header(offset, layout, value, cause, tmp_path):
    assert_refused(patched(tmp_path, build("macros", "-O0"), offset, layout, value), cause)


@pytest.mark.parametrize(
    "field, layout, value, cause",
    [(SECTION_NAME, "<I", 2**31, "section 1 has no valid name"), (SECTION_SIZE, "<Q", 2**64 - 1, "end of a section")],
)
def test_corrupt_section_header(field, layout, value, cause, tmp_path):
    program = build("macros", "-O0")
    (table,) = struct.unpack_from("<Q", program.read_bytes(), SECTION_TABLE)
    assert_refused(patched(tmp_path, program, table + SECTION_HEADER_SIZE + field, layout, value), cause)


@pytest.mark.parametrize("section", [".debug_info", ".debug_abbrev", ".debug_line"])
def test_list_refuses_corrupt_dwarf(section, tmp_path):
    program = build("macros", "-O0")
    offset, size = sections(program)[section]
    assert_refused(patched(tmp_path, program, offset, f"{size}s", b"\xfe" * size), "corrupt", ["list"])


def test_doctor_gives_its_verdict_despite_corrupt_dwarf(tmp_path):
    program = build("macros", "-O0")
    offset, size = sections(program)[".debug_info"]
    result = run([INSPECT, "doctor", patched(tmp_path, program, offset, f"{size}s", b"\xfe" * size)])
    assert result.returncode == 0
    assert re.search(r"not readable\n.*warning: +\S+ corrupt debug info.*hookable: +yes", result.stdout, re.S)


@pytest.mark.parametrize("size, cause", [(2**40, "expands past the limit of 4 GiB"), (77, "cannot decompress")])
def test_compressed_section_with_a_false_size(size, cause, tmp_path):
    program = build("macros", "-O0", "-gz")
    offset, _ = sections(program)[".debug_info"]
    assert_refused(patched(tmp_path, program, offset + 8, "<Q", size), cause, ["list"])


@pytest.mark.parametrize("command", ["list", "doctor"])
def test_damage_to_any_section_gives_an_answer_or_an_error(command, tmp_path):
    program = build("macros", "-O2")
    chance = random.Random(1)
    statuses = set()
    for name, (offset, size) in [*sections(program).items()] * 3:
        contents = bytearray(program.read_bytes())
        for _ in range(min(size, 12)):
            contents[offset + chance.randrange(size)] = chance.choice([0, 0xFF, chance.randrange(256)])
        result = run([INSPECT, command, written(tmp_path, contents)])
        assert result.returncode in (0, 1, 2) and bool(result.stdout) == (result.returncode != 2), name
        assert all(line.startswith("repeat-inspect: ") for line in result.stderr.splitlines()), name
        assert result.stderr or result.returncode != 2, name
        statuses.add(result.returncode)
    assert {0, 2} <= statuses


def test_a_crash_in_libdwarf_is_survived():
    if "dwarf_srcfiles" not in tool("nm", "--dynamic", "--undefined-only", INSPECT):
        pytest.skip("libdwarf is linked statically")
    fault = compile_c(["listing/crashing_libdwarf.c"], ["-shared", "-fPIC"], name="fault.so")
    variables = {"LD_PRELOAD": fault, "ASAN_OPTIONS": "verify_asan_link_order=0"}
    program = compile_c(SOURCES, ["-O0"])
    name, address, _ = symbols(program)[0]
    located = run([INSPECT, "locate", program], stdin=f"{address:x}", **variables)
    assert (located.returncode, located.stdout) == (0, f"{name}\t0\t\n")
    listed = run([INSPECT, "list", build("macros", "-O0")], **variables)
    assert (listed.returncode, listed.stdout) == (2, "")
    assert listed.stderr.endswith("corrupt: reading it was stopped (Segmentation fault)\n")


@pytest.mark.parametrize(
    "arguments, complaint",
    [
        (["list"], "no program was given"),
        (["list", "one", "two"], "give one program only, not also two"),
        (["doctor", "--json", "one"], "unknown option --json"),
    ],
)
def test_bad_arguments(arguments, complaint):
    result = run([INSPECT, *arguments])
    assert (result.returncode, result.stdout) == (2, "")
    assert result.stderr.startswith(f"repeat-inspect: {complaint}\nUsage: repeat-inspect {arguments[0]}")
