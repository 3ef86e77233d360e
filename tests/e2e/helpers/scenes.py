"""The program that crashes, hangs or fails in known places, for the tests of backtraces and of --gdb."""

from harness import CHECK, CMOCKA, SUITES, compile_c
from scripted import Kind

SOURCE = SUITES / "backtrace/scenes.c"
FRAMEWORKS = ["cmocka", "check"]
OTHER_KINDS = [Kind(name) for name in ["cunit", "glib", "gtest", "unity", "unity-fixture"]]


def build(framework, *flags, compiler="gcc"):
    libraries = ["-DWITH_CHECK", *CHECK] if framework == "check" else CMOCKA
    return compile_c([SOURCE], [*(flags or ["-O2"]), "-fomit-frame-pointer", "-pthread", *libraries], compiler=compiler)


def line_of(mark):
    (number,) = [number for number, line in enumerate(SOURCE.read_text().splitlines(), 1) if f"/* {mark} */" in line]
    return number
