"""One generated case: the shape of a test program, what each of its steps does, and the settings."""

from collections import Counter
from dataclasses import dataclass, field

from frameworks import framework_of
from programs import SANITIZERS
from scripted import Kind

HARMLESS = ("pass", "fork")
QUIET_EXITS = ("exit0", "_exit0", "exit77")


@dataclass(frozen=True)
class Pair:
    """A setup and its teardown, either of which may be missing."""

    number: int
    has_setup: bool = True
    has_teardown: bool = True

    setup = property(lambda self: f"setup{self.number}" if self.has_setup else None)
    teardown = property(lambda self: f"teardown{self.number}" if self.has_teardown else None)

    def __str__(self):
        return f"{self.number if self.has_setup else -1}:{self.number if self.has_teardown else -1}"


@dataclass(frozen=True)
class Function:
    number: int
    loops: int = 0

    name = property(lambda self: f"t{self.number}")
    steps = property(lambda self: [f"{self.name}[{i}]" for i in range(self.loops)] or [self.name])


@dataclass(frozen=True)
class Case:
    """Where the framework has no cases, a suite has one of these."""

    name: str
    outer: tuple
    inner: tuple
    functions: tuple

    @property
    def fixtures(self):
        return [step for pair in self.outer + self.inner for step in (pair.setup, pair.teardown) if step]

    @property
    def steps(self):
        return self.fixtures + [step for function in self.functions for step in function.steps]


@dataclass(frozen=True)
class Suite:
    name: str
    cases: tuple
    ends_runner: bool = True


@dataclass(frozen=True)
class Test:
    id: str
    name: str
    step: str
    case: Case


class Numbering:
    """Gives the second and later uses of a name their #2, #3."""

    def __init__(self):
        self.uses = Counter()

    def __call__(self, name):
        self.uses[name] += 1
        return name if self.uses[name] == 1 else f"{name}#{self.uses[name]}"


@dataclass(frozen=True)
class Scenario:
    kind: Kind
    suites: tuple
    script: dict = field(default_factory=dict)
    settings: dict = field(default_factory=dict)
    states: dict = field(default_factory=dict)  # by the step that sets them up
    formats: tuple = ()
    by_attempt: bool = False
    has_events: bool = True
    framework_times_out: bool = False
    has_names: bool = True  # whether the library can look up functions, which costs more than all the rest
    name: str = "tests"  # of the program, by which reports on many runs tell them apart
    oracle: str = "model"  # what it is compared with: the model, "bare runs" or a "loop"
    # The model knows none of what follows.
    sanitizer: str = None
    marker: str = None  # the form of the file that some actions depend on
    has_framework: bool = True  # if not, the kind gives only the shape
    has_launcher: bool = False
    driver: str = None
    expectation: tuple = ()  # a property of the test that the driver knows, and its value
    prints_tap: bool = False
    has_quiet_status: bool = False  # it leaves the verdict to its TAP
    has_wrapper: bool = False

    framework = property(lambda self: framework_of(self.kind))
    cases = property(lambda self: [case for suite in self.suites for case in suite.cases])

    def action(self, step, turn):
        actions = self.script.get(step, ("pass",))
        return actions[min(turn, len(actions)) - 1]

    def test_id(self, suite, case, step):
        return f"{suite.name}/{case.name}/{step}" if self.kind.has_cases else f"{suite.name}/{step}"

    def runners(self):
        """For each call of the framework's runner, its suites as (suite, [(case, tests)])."""
        number, runners = Numbering(), [[]]
        for suite in self.suites:
            cases = []
            for case in suite.cases:
                tests = [
                    Test(number(self.test_id(suite, case, step)), function.name, step, case)
                    for function in case.functions
                    for step in function.steps
                ]
                cases.append((case, tests))
            runners[-1].append((suite, cases))
            if suite.ends_runner and suite is not self.suites[-1]:
                runners.append([])
        return runners

    def tests(self):
        return [test for runner in self.runners() for _, cases in runner for _, tests in cases for test in tests]

    def shape(self):
        words = []
        for runner in self.runners():
            for suite, _ in runner:
                words.append(f"suite:{suite.name}")
                for case in suite.cases:
                    words += [f"case:{case.name}"] if self.kind.has_cases else []
                    words += [f"outer:{pair}" for pair in case.outer] + [f"inner:{pair}" for pair in case.inner]
                    words += [f"test:{function.number}:{function.loops}" for function in case.functions]
            words.append("run")
        return " ".join(words)

    def variables(self, limit):
        """`limit` is the time in seconds that a step may take, where there is one."""
        script = " ".join(f"{step}={','.join(actions)}" for step, actions in self.script.items())
        variables = {"SHAPE": self.shape(), "SCRIPT": script, **self.kind.variables}
        variables.update({f"REPEAT_{name.upper()}": value for name, value in self.settings.items()})
        if "timeout" in self.settings:
            variables["REPEAT_TIMEOUT"] = limit
        if self.states:
            variables["SET_UP"] = " ".join(f"{step}={','.join(names)}" for step, names in self.states.items())
        if self.by_attempt:
            variables["BY_ATTEMPT"] = 1
        if self.has_events:
            variables["REPEAT_REPORT_DIR"] = "events"
        if self.oracle == "loop":
            variables["CYCLES"] = 1
        if self.marker:
            variables["MARKER"] = self.marker
        if self.has_quiet_status:
            variables["QUIET_STATUS"] = 1
        if self.prints_tap and self.has_framework:
            variables.update(self.framework.tap_variables, QUIET_START=1)
        if self.sanitizer:
            variables.update(SANITIZERS[self.sanitizer].variables)
        return {**variables, **self.framework.variables(self, limit)}
