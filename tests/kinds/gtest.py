from pathlib import Path

import pytest
from harness import compile_c

from kinds import Kind

SOURCE = Path("/usr/src/googletest/googletest")


def shared_gtest():
    """Debian has only the static archives, and the source. Built so, gcc inlines the virtual functions that we hook."""
    flags = ["-O3", "-fno-semantic-interposition", "-shared", "-fPIC", "-g0", "-Wl,-soname,libgtest.so"]
    flags += [f"-I{SOURCE}", SOURCE / "src/gtest-all.cc"]
    return compile_c([], flags, name="libgtest.so", compiler="g++")


def lean_gtest():
    """Without threads, and in sections that the linker can drop once clang has inlined their functions."""
    flags = ["-c", "-O2", "-g0", "-ffunction-sections", "-DGTEST_HAS_PTHREAD=0", f"-I{SOURCE}", SOURCE / "src/gtest-all.cc"]
    return compile_c([], flags, name="gtest.o", compiler="clang++")


class GoogleTest(Kind):
    framework = "gtest"
    names = ("gtest", "gtest-shared")
    driver = "with_gtest.cpp"

    @property
    def flags(self):
        if not SOURCE.exists():
            pytest.skip("needs libgtest-dev")
        if self.name == "gtest":
            return ["-pthread", "-lgtest", "-lstdc++", "-lm"]
        library = shared_gtest()
        return ["-pthread", library, f"-Wl,-rpath,{library.parent}", "-lstdc++"]
