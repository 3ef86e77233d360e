"""Makes scenarios that are compared with bare runs. They have few settings, but sanitizers, checks at exit and drivers."""

from dataclasses import replace

from differential import EXIT_CHECKS, LONG_HUNT, LONGEST_CYCLE
from drivers import DRIVERS
from frameworks import framework_of
from generator import Generator
from programs import SANITIZERS
from scenario import Scenario
from scripted import Kind

# As often as each is to be drawn.
CHEAP_SANITIZERS = ["asan"] * 3 + ["asan-clang", "lsan", "tsan", "tsan", "ubsan", "ubsan-nonfatal"]
# Its suites have no fixtures but those of tests, as the program without a framework has none.
SHAPE_WITHOUT_FRAMEWORK = "glib-nonfatal"


class DifferentialGenerator(Generator):
    def base(self, sanitizer_share, **others):
        sanitizer = self.random.choice(CHEAP_SANITIZERS) if self.chance(sanitizer_share) else None
        self.exit_checks = self.some(EXIT_CHECKS) if self.chance(0.3) else []
        others |= {"name": self.name, "sanitizer": sanitizer, "has_names": self.chance(0.1)}
        return Scenario(self.kind, tuple(self.suites()), **others)

    def defects(self, scenario):
        return [*(SANITIZERS[scenario.sanitizer].defects if scenario.sanitizer else ()), *self.exit_checks]

    def faults(self, scenario, step):
        defects = self.defects(scenario)
        if step.startswith("teardown"):
            return defects or ["fork"]
        plain = ["fail"] * 4 + ["flake"] * 2 + self.some(["segv", "abort", "exit3"])
        return plain + defects * (6 // max(1, len(defects)))

    def evasions(self, scenario, step):
        """Ways for a test neither to fail nor to pass, which a framework or the driver hears of."""
        if step.startswith(("setup", "teardown")) or not (scenario.has_framework or scenario.prints_tap):
            return []
        return ["skip"] * ("skip" in self.framework.faults(step)) + ["todo"] * self.framework.has_todo

    def steps(self, scenario):
        tests = [test.step for test in scenario.tests()]
        return tests * 3 + [step for case in scenario.cases for step in case.fixtures if scenario.has_framework]

    def draws(self, scenario, step):
        faults, evasions = self.faults(scenario, step), self.evasions(scenario, step)
        style = self.random.choice(["flake"] * 4 + ["always"] * 2 + ["evades"] * 2 + ["any"] * 2)
        if style == "flake":
            return self.random.choice(faults), "pass"
        if style == "always":
            return (self.random.choice(faults + evasions * 3),)
        if style == "evades" and not step.startswith("teardown"):
            # Where only the status tells, 0 is a real pass.
            exits = ["exit77"] + ["exit0"] * (scenario.has_framework or scenario.prints_tap)
            return self.random.choice(faults), self.random.choice(evasions * 3 + exits)
        return tuple(self.random.choice(faults + evasions + ["pass", "pass", "fork"] * 2) for _ in range(3))

    def with_marker(self, scenario, choices):
        tests = [test.step for test in scenario.tests()]
        script = {step: (self.random.choice(choices),) for step in self.some(tests)}
        marker = self.random.choice(["file", "folder", "link", "log"])
        return replace(scenario, script={**scenario.script, **script}, marker=marker)

    def with_script(self, scenario):
        tests = [test.step for test in scenario.tests()]
        if self.chance(0.05):
            return scenario
        if self.chance(0.05) and not scenario.sanitizer:
            script = {step: (self.random.choice(["fail", "fail", "needs"]),) for step in self.some(tests)}
            return replace(scenario, script={**script, "after": ("invert",)}, marker="file")
        scenario = replace(scenario, script={step: self.draws(scenario, step) for step in self.some(self.steps(scenario))})
        if self.chance(0.2):
            skipping = ["locks", "probes"] * ("skip" in self.evasions(scenario, tests[0]))
            return self.with_marker(scenario, ["needs", "needs", "litters", *skipping])
        return scenario

    def scope(self):
        return self.random.choice([{}] * 6 + [{"scope": "test"}, {"scope": "test"}, {"scope": "process"}, {"isolation": "exec"}])

    def retry(self):
        scenario = self.base(0.45, oracle="bare runs", by_attempt=True, settings=self.scope(), has_launcher=self.chance(0.25))
        # One start of it costs as much as 40 other seeds.
        if self.chance(0.003) and not self.kind.forks:
            scenario = replace(scenario, sanitizer="valgrind", settings={})
        return self.with_script(scenario)

    def hunt(self):
        scenario = self.base(0.3, oracle="loop", has_launcher=self.chance(0.25))
        (suite,) = scenario.suites[:1]
        scenario = replace(scenario, suites=(replace(suite, cases=suite.cases[:1]),))
        settings = self.random.choice([{"until": "fail"}] * 3 + [{"criteria": "EVERY"}])
        settings |= {"attempts": LONG_HUNT if self.chance(0.6) else 2 * LONGEST_CYCLE}
        settings |= self.random.choice([{}, {}, {"scope": "test"}])
        scenario = replace(scenario, settings=settings)
        clean = ("pass",) * self.random.randint(1, LONGEST_CYCLE - 1)
        test = self.random.choice(scenario.tests()).step
        style = self.random.choice(["in a test"] * 4 + ["before the unit"] * 2 + ["in files", "clean"])
        if style == "in a test":
            faults = self.defects(scenario) * 4 + self.evasions(scenario, test) + ["fail", "segv"]
            return replace(scenario, script={test: (*clean, self.random.choice(faults))})
        if style == "before the unit":
            return replace(scenario, script={"before": (*clean, "unlucky"), test: ("gambles",)})
        return self.with_marker(scenario, ["litters"]) if style == "in files" else scenario

    def driven(self, name, repeats_unhooked, kinds):
        driver = DRIVERS[name]
        prints_tap, has_framework = self.chance(driver.tap_share), self.chance(0.75)
        if prints_tap:
            kinds = [kind for kind in kinds if framework_of(Kind(kind)).tap_variables is not None]
            has_framework = has_framework and bool(kinds)
        self.kind = Kind(self.random.choice(kinds) if has_framework else SHAPE_WITHOUT_FRAMEWORK)
        self.framework = framework_of(self.kind)
        expectations = [(key, value) for key, values in driver.expectations.items() for value in values]
        scenario = self.base(
            0.15,
            oracle="bare runs",
            by_attempt=True,
            settings={"unhooked": "repeat"} if repeats_unhooked else {},
            driver=name,
            expectation=self.random.choice(expectations) if expectations and self.chance(driver.expectation_share) else (),
            has_framework=has_framework,
            prints_tap=prints_tap,
            has_quiet_status=prints_tap and not has_framework and self.chance(0.5),
            has_wrapper=self.chance(0.15),
        )
        if prints_tap and self.kind.framework != "glib":
            # Each call of a runner prints a plan of its own.
            scenario = replace(scenario, suites=scenario.suites[:1])
        return self.with_script(scenario)
