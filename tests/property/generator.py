"""Makes a scenario that the model can predict, with any settings."""

import itertools
import random
from dataclasses import replace

from frameworks import framework_of
from scenario import HARMLESS, Case, Function, Pair, Scenario, Suite
from scripted import Kind

ENDINGS = ["segv", "abort", "exit0", "exit77", "exit3", "_exit0"]
FAILURE_KINDS = ["failure", "error", "crash", "timeout"]
# Enough attempts for the library to restore them in place.
LONG_HUNT = 12
# As often as each is to be drawn.
KINDS = ["cmocka"] * 3 + ["check", "check-nofork", "check-shared", "check-shared-nofork"]
KINDS += ["glib", "glib-nonfatal", "cunit", "cunit-static", "unity", "unity-fixture", "gtest", "gtest"]
# Of suites/probe, those that a copy of the process shares or lacks.
STATES = """
    read_file read_write_file duplicate nameless_file memfd seals stream folder_stream status_flags closed_file
    flock new_flock record_lock record_unlock description_lock idle_pipe full_pipe finished_pipe empty_pipe
    closed_pipe full_socket empty_socket datagrams socket_shutdown listener eventfd epoll epoll_edge swapped_epoll
    expired_timerfd timerfd signalfd inotify thread_signal queued_signals cpu_timers posix_timer child bound_child
    stopped_child zombie thread recursive_mutex robust_mutex wipe_on_fork dont_fork shared_page subreaper
""".split()


class Generator:
    def __init__(self, seed, kinds):
        self.name = f"s{seed}"
        self.random = random.Random(seed)
        self.kind = Kind(self.random.choice(kinds))
        self.framework = framework_of(self.kind)
        self.pair_numbers = itertools.count()
        self.test_numbers = itertools.count()

    def chance(self, share):
        return self.random.random() < share

    def some(self, items, most=2):
        return self.random.sample(items, self.random.randint(1, min(most, len(items))))

    def pairs(self, most):
        count = min(most, self.random.choice([0, 1, 1, 1, 2]))
        halves = [(True, True)] * 4 + [(True, False), (False, True)]
        return tuple(Pair(next(self.pair_numbers), *self.random.choice(halves)) for _ in range(count))

    def function(self):
        loops = self.random.randint(2, 3) if self.framework.has_loops and self.chance(0.15) else 0
        return Function(next(self.test_numbers), loops)

    def case(self, name):
        functions = [self.function() for _ in range(self.random.randint(1, 3))]
        if self.framework.may_repeat_names and self.chance(0.05):
            functions.append(functions[0])
        outer, inner = self.pairs(self.framework.most_outer_pairs), self.pairs(self.framework.most_inner_pairs)
        return Case(name, outer, inner, tuple(functions))

    def suites(self):
        for name in "ABC"[: self.random.choice([1, 1, 2, 2, 3])]:
            cases = tuple(map(self.case, "xy"[: self.random.randint(1, 2) if self.kind.has_cases else 1]))
            name = "A" if self.framework.may_repeat_names and self.chance(0.1) else name
            yield Suite(name, cases, self.chance(self.framework.runner_share))

    def actions(self, step, may_hang):
        faults = ["fail"] * 4 + ["flake"] * 3 + self.some(ENDINGS, 3) + ["hang"] * 3 * may_hang
        faults += self.framework.faults(step)
        actions = [
            self.random.choice(faults if self.chance(share) else ["pass", "pass", "fork"])
            for share in [0.8, 0.5, 0.4, 0.4][: self.random.randint(1, 4)]
        ]
        return (*actions, "pass") if self.chance(0.6) or actions[-1] == "hang" else tuple(actions)

    def script(self, scenario, may_hang):
        tests = [test.step for test in scenario.tests()]
        steps = tests * 2 + [step for case in scenario.cases for step in case.fixtures]
        if self.chance(0.08):
            return {step: ("fork",) for step in self.some(steps)}
        script = {step: self.actions(step, may_hang) for step in self.some(steps, 3)}
        if self.chance(0.05):
            script["after"] = ("fail", self.random.choice(["pass", "fail"]))
        return script

    def patterns(self, scenario):
        choices = [suite.name for suite in scenario.suites] + ["t[0-2]", "t[13579]", "A/*", "nothing"]
        choices += [case.name for case in scenario.cases if self.kind.has_cases]
        for test in scenario.tests():
            choices += [test.id, test.name]
        return ",".join(self.some(choices, 3))

    def criteria(self, attempts):
        style = self.random.choice(["some"] * 6 + ["passes", "every", "every", "until"])
        if style == "passes":
            return {"min_passes": self.random.randint(min(2, attempts), attempts)}
        if style == "some":
            return self.random.choice([{}, {}, {"criteria": "SOME"}, {"until": "pass"}])
        settings = {"criteria": "EVERY"} if style == "every" else {"until": "fail"}
        if self.chance(0.15):
            shards = self.random.randint(1, 3)
            settings["shard"] = f"{self.random.randint(1, shards)}/{shards}"
        if self.chance(0.2):
            settings["jobs"] = self.random.randint(2, 3)
        return settings

    def settings(self, scenario):
        setups = [pair.setup for case in scenario.cases for pair in case.outer * 2 + case.inner if pair.setup]
        can_keep = bool(setups) and self.framework.knows_fixtures
        options = {
            "attempts": (0.6, lambda: self.random.choice([1, 2, 2, 3, 4, 4, 5])),
            "scope": (0.75, lambda: self.random.choice(["suite", "case", "test", "test", "process"])),
            "isolation": (0.4, lambda: self.random.choice(["fork", "exec", "exec", "none", "none"])),
            "serial": (0.2, lambda: "on"),
            "match": (0.1, lambda: self.patterns(scenario)),
            "exclude": (0.1, lambda: self.patterns(scenario)),
            "only": (0.1, lambda: self.patterns(scenario)),
            "retry_on": (0.12, lambda: ",".join(self.some(FAILURE_KINDS, 3))),
            "retry_message": (0.08, lambda: self.random.choice(["<flake", r"\.1>", "<(fail|flake) t[0-9]"])),
            "max_retries": (0.12, lambda: self.random.randint(0, 3)),
            "flaky": (0.12, lambda: "fail"),
            "skip_fixtures": (0.2 * can_keep, lambda: ",".join(sorted(set(self.some(setups, 3))))),
            "timeout": (0.08, lambda: "on"),
            "shuffle": (0.1, lambda: "on"),
            "verbose": (0.05, lambda: "on"),
        }
        settings = {name: make() for name, (share, make) in options.items() if self.chance(share)}
        settings.update(self.criteria(settings.get("attempts", 3)))
        if (settings.get("criteria") == "EVERY" or settings.get("until") == "fail") and self.chance(0.1):
            settings["attempts"] = LONG_HUNT
        if "shuffle" in settings:
            settings["seed"] = self.random.randrange(1000)
        if settings.get("isolation") == "none":
            clashes = ["timeout", "jobs"] + ["scope"] * (settings.get("scope") == "process")
            settings = {name: value for name, value in settings.items() if name not in clashes}
        return settings

    def states(self, scenario):
        setups = [pair.setup for case in scenario.cases for pair in case.outer + case.inner if pair.setup]
        steps = self.some(["before"] * 2 + setups) if self.chance(0.3) else []
        # A framework that leaves a fixture by siglongjmp() unblocks what the fixture has blocked.
        unfit = {step: ["thread_signal", "queued_signals"] * (step != "before") for step in steps}
        # A child that exits moves the offset under a stream.
        names = [name for name in STATES if name != "stream" or not self.kind.forks]
        return {step: tuple(self.some([name for name in names if name not in unfit[step]])) for step in steps}

    def scenario(self):
        shape = Scenario(self.kind, tuple(self.suites()), name=self.name)
        settings = self.settings(shape)
        framework_times_out = self.kind.forks and "timeout" not in settings and self.chance(0.04)
        is_timed = framework_times_out or "timeout" in settings
        script = self.script(shape, is_timed)
        if framework_times_out:
            # Its timer covers only what runs in the test's own process.
            outer = {step for case in shape.cases for pair in case.outer for step in (pair.setup, pair.teardown)}
            script = {step: actions for step, actions in script.items() if step not in outer}
        if settings.get("attempts") == LONG_HUNT:
            clean = ("pass",) * self.random.randint(1, 5)
            script = {step: (*clean, *actions, "pass") for step, actions in script.items()}
        is_harmless = all(action in HARMLESS for actions in script.values() for action in actions)
        return replace(
            shape,
            script=script,
            settings=settings,
            states=self.states(shape),
            formats=self.framework.choose_formats(self),
            by_attempt="jobs" in settings or self.chance(0.7 if settings.get("isolation") == "exec" else 0.2),
            has_events=is_timed or "shuffle" in settings or self.chance(0.75),
            framework_times_out=framework_times_out,
            has_names="skip_fixtures" in settings or self.chance(0.5 if is_harmless else 0.05),
        )
