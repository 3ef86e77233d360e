"""The kinds of scripted program. Each file here describes one framework in a subclass of Kind."""

import functools
import importlib
import pkgutil

from harness import compile_c


class Kind:
    """A framework, the way it is linked and the way it runs its tests. Kind(name) gives the subclass that has the name."""

    framework: str  # its word in events
    names: tuple[str, ...]
    driver: str  # its part of the scripted program, in suites/scripted
    flags: list  # to compile and link against it

    is_installed = True
    variables: dict = {}
    forks = False  # each test has a process of its own
    has_cases = False
    has_suite_fixtures = True
    repeats_suites = True
    can_skip = True
    stops_at_first_failure = False

    def __new__(cls, name):
        for subclass in subclasses():
            if name in subclass.names:
                return super().__new__(subclass)
        raise ValueError(f"no file in tests/kinds has a kind called {name}")

    def __init__(self, name):
        self.name = name

    def __eq__(self, other):
        return isinstance(other, Kind) and self.name == other.name

    def __hash__(self):
        return hash(self.name)

    def __reduce__(self):
        return Kind, (self.name,)

    def __str__(self):
        return self.name

    def __repr__(self):
        return f"Kind({self.name!r})"

    @property
    def is_check(self):
        return self.framework == "check"

    def id(self, test, suite="suite", case="core"):
        return f"{suite}/{case}/{test}" if self.has_cases else f"{suite}/{test}"

    @property
    def sources(self):
        return ["scripted/script.c", f"scripted/{self.driver}"]

    def link(self, sources, flags=()):
        return compile_c(sources, [*flags, *self.flags])

    @functools.cached_property
    def program(self):
        return self.link(self.sources)


def subclasses():
    for module in pkgutil.iter_modules(__path__):
        importlib.import_module(f"{__name__}.{module.name}")
    return sorted(Kind.__subclasses__(), key=lambda subclass: subclass.names)


def all_kinds():
    return [Kind(name) for subclass in subclasses() if subclass.is_installed for name in subclass.names]
