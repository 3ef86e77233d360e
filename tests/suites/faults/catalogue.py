"""The suites with realistic faults, and those without. The causes are model-labelled."""

from dataclasses import dataclass

import pytest
from harness import CHECK, CMOCKA, SUITES, UNITY, compile_c, link_flags

FRAMEWORKS = ["cmocka", "check"]
SIX_FRAMEWORKS = [*FRAMEWORKS, "glib", "gtest", "cunit", "unity"]


def build(name, framework, *flags):
    linked = ["-DWITH_CHECK", *CHECK] if framework == "check" else CMOCKA
    return compile_c([f"faults/{name}.c", "faults/suite.c"], ["-pthread", *linked, *flags], name)


def build_for(name, framework, *flags):
    """For a source that includes six_frameworks.h."""
    if framework in FRAMEWORKS:
        return build(name, framework, *flags)
    if framework == "unity" and not UNITY.exists():
        pytest.skip("needs Unity; scripts/test gets it")
    package = {"glib": "glib-2.0"}.get(framework, framework)
    linked = [f"-I{UNITY / 'src'}", UNITY / "src/unity.c"] if framework == "unity" else link_flags(package)
    compiler = "g++" if framework == "gtest" else "gcc"
    return compile_c([f"faults/{name}.c"], ["-pthread", f"-DFRAMEWORK_{framework}", *linked, *flags], name, compiler)


def build_late_worker():
    linked = [*link_flags("gtest_main"), *link_flags("gio-2.0")]
    return compile_c(["faults/late_worker.cc"], ["-pthread", *linked], "late_worker", "g++")


def line_with(source, mark):
    lines = (SUITES / "faults" / source).read_text().splitlines()
    return next(number for number, text in enumerate(lines, 1) if mark in text)


def full_id(short_id, framework):
    return short_id.replace("/", "/core/") if framework == "check" else short_id


@dataclass
class Sample:
    name: str
    test: str
    cause: str
    culprits: tuple = ()

    @property
    def variables(self):
        """Check's tests share memory only when it does not fork."""
        return {"CK_FORK": "no"} if self.culprits else {}


SAMPLES = [
    Sample("sleep_for_thread", "journal/flushes_in_background", "timing"),
    Sample("sleep_for_process", "server/greets", "timing"),
    Sample("check_then_act", "booking/never_oversells", "timing"),
    Sample("lost_wakeup", "download/announces_its_end", "timing"),
    Sample("late_setting", "listener/binds_its_port", "timing"),
    Sample("unlocked_counter", "metrics/counts_every_request", "timing"),
    Sample("tight_deadline", "codec/keeps_up", "timing"),
    Sample("unset_field", "session/starts_without_rights", "memory"),
    Sample("unterminated_string", "paths/finds_the_folder", "memory"),
    Sample("use_after_free", "queue/reports_the_cost", "memory"),
    Sample("grown_array", "histogram/grows_on_demand", "memory"),
    Sample("address_order", "timers/fire_in_order", "memory"),
    Sample("address_hash", "registry/keeps_both_objects", "memory"),
    Sample("leaked_variable", "stamps/starts_at_midnight", "polluted", ("zones/knows_tokyo",)),
    Sample("drained_pool", "pool/copies", "polluted", ("pool/times_out", "pool/is_refused")),
    Sample("borrowed_setup", "squares/looks_up", "needs-earlier-test", ("squares/builds",)),
    Sample("leftover_file", "store/takes_the_lock", "not-repeatable"),
    Sample("random_input", "bits/rounds_up_to_bytes", "random"),
    Sample("clock_seed", "dice/is_within_range", "random"),
    Sample("plain_bug", "calendar/knows_1900", "always-fails"),
    Sample("correct_threads", "threads/polls_with_patience", "stable"),
    Sample("correct_processes", "processes/has_only_its_own_children", "stable"),
    Sample("correct_memory", "memory/realloc_keeps", "stable"),
    Sample("correct_clock", "clock/waits_end_on_time", "stable"),
]


def samples_of(*causes):
    return [sample for sample in SAMPLES if sample.cause in causes]
