"""Faults written after public bug reports. The right answers are model-labelled."""

from dataclasses import dataclass, field

from harness import CHECK, CMOCKA, compile_c


def build(name, framework="cmocka"):
    linked = ["-DWITH_CHECK", *CHECK] if framework == "check" else CMOCKA
    return compile_c([f"reported/{name}.c", "faults/suite.c"], ["-pthread", *linked], name)


@dataclass
class Report:
    source: str  # on GitHub
    test: str
    cause: str
    details: dict = field(default_factory=dict)  # other keys of the finding; for `place`, the function
    before: str = ":"  # shell commands that set the scene
    arguments: tuple = ()


def environment(source, test, factor, before=":"):
    return Report(source, f"environment/{test}", "environment", {"factor": factor}, before)


def clock(source, test, boundary):
    return Report(source, f"clock/{test}", "clock", {"boundary": boundary})


def timing(source, test, function):
    return Report(source, f"timing/{test}", "timing", {"place": function})


GERMAN = 'mkdir l && localedef -i de_DE -f ISO-8859-1 l/de_DE && export LOCPATH="$PWD/l"'

REPORTS = [
    environment("fragglet/lhasa#9", "archive_time_is_londons", "timezone"),
    environment("systemd/systemd#31095", "formats_a_fixed_time", "timezone"),
    environment("libarchive/libarchive#774", "group_cannot_write", "umask"),
    environment("systemd/systemd#8616", "others_may_read", "umask", "umask 027"),
    environment("kgabis/parson#227", "parses_a_number_before_a_comma", "locale", GERMAN),
    environment("ggreer/the_silver_searcher#1029", "searches_files_in_order", "directory-order"),
    environment("canonical/raft#436", "reports_a_folder_without_access", "user"),
    clock("owncloud/client#5284", "two_days_are_48_hours", "daylight-saving"),
    clock("openenclave/openenclave#1203", "certificate_is_as_old_as_its_file", "second"),
    clock("openenclave/openenclave#1517", "list_expires_on_the_same_day_next_year", "leap-day"),
    clock("goatshriek/stumpless#62", "timestamp_has_a_valid_day", "leap-day"),
    Report("cisco/openh264#1036", "clock/search_succeeds_within_100_tries", "random"),
    Report("mlpack/mlpack#1944", "clock/predictions_are_accurate", "random", arguments=("seeded",)),
    Report("strongswan/davici#12", "files/listens_on_its_socket", "collision", {"resource": "control.socket"}),
    Report("gperftools/gperftools#742", "files/profiles_into_a_folder", "collision", {"resource": "$TMPDIR/profile"}),
    Report("BlueBrain/nmodl#737", "files/includes_a_temporary_file", "collision", {"resource": "unit.inc"}),
    Report("ZigRazor/CXXGraph#118", "files/exports_a_graph", "not-repeatable", {"resource": "graph.tsv"}),
    Report("tlemane/kmtricks#2", "files/counts_a_partition", "not-repeatable", {"resource": "storage/partition"}),
    Report(
        "firebuild/firebuild#1314",
        "files/makes_its_folder",
        "not-repeatable",
        {"resource": "artifacts"},
        "mkdir artifacts",
    ),
    Report("zephyrproject-rtos/zephyr#54401", "stack/registers_a_service", "memory"),
    Report("flux-framework/flux-core#2520", "stack/parses_a_date", "memory"),
    timing("emscripten-core/emscripten#13283", "signal_wakes_a_thread", "wait_for_signal"),
    timing("memgraph/memgraph#4888", "worker_captures_something", "capture_values"),
    timing("capnproto/capnproto#2208", "lock_times_out", "try_the_lock"),
    timing("yugabyte/yugabyte-db#11722", "task_runs_on_interval", "run_on_interval"),
]
