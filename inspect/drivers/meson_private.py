"""Prints what meson's introspection leaves out: for each test, whether it should fail, and the factor of its limit.

It runs in the build folder, with the name of the test setup, or an empty word for the default one, as its argument.
"""

import json
import pickle
import sys
from pathlib import Path
from typing import Any


class Record(dict[Any, Any]):
    """Stands in for each of meson's classes, so that loading needs no meson and runs none of its code."""

    def __init__(self, *_: Any) -> None:
        super().__init__()

    def __setstate__(self, state: Any) -> None:
        self.update(state if isinstance(state, dict) else {})

    def __call__(self, *_: Any) -> "Record":
        return Record()

    def extend(self, _: Any) -> None:
        """Loading calls this for a subclass of list."""

    __hash__ = object.__hash__  # type: ignore[assignment]


class Reader(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        return Record


def load(name: str) -> Any:
    with open(Path("meson-private", name), "rb") as file:
        return Reader(file).load()


def factor(build: Any, test: Any) -> float:
    name = sys.argv[1] or build.get("test_setup_default_name") or ""
    setup = build.get("test_setups", {}).get(name if ":" in name else f"{test['project_name']}:{name}")
    return float(setup["timeout_multiplier"]) if setup else 1.0


def should_fail(test: Any) -> bool:
    return bool(test.get("should_fail") or test.get("expected_fail") or test.get("expected_exitcode"))


def main() -> None:
    has_setups = b"TestSetup" in Path("meson-private", "build.dat").read_bytes()
    build = load("build.dat") if has_setups else {}
    print(json.dumps([[test["name"], should_fail(test), factor(build, test)] for test in load("meson_test_setup.dat")]))


main()
