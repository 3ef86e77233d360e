#!/usr/bin/python3
"""How often `repeat-inspect diagnose` is right on the faults in tests/suites/reported.

Usage: tests/bench/diagnose_reported.py [BUILD_FOLDER [PART_OF_A_TEST_ID]...]. Exits with 1 if fewer than 9 causes in
10 are right, or if a wrong one has high confidence. One fault needs Debian's `locales`.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

if len(sys.argv) > 1:
    os.environ["LIBREPEAT_BUILD"] = sys.argv[1]
sys.path.insert(0, str(Path(__file__).resolve().parent.parent))

from harness import INSPECT, environment
from suites.reported.catalogue import REPORTS, Report, build

TARGET = 0.9


def diagnose(report: Report) -> Any:
    command = [INSPECT, "diagnose", "--json", report.test, "--", build(report.test.split("/")[0]), *report.arguments]
    with tempfile.TemporaryDirectory() as folder:
        shell = ["sh", "-c", f'umask 022 && {report.before} && exec "$@"', "sh", *command]
        return json.loads(subprocess.check_output(shell, cwd=folder, env=environment(TZ="UTC", LC_ALL="C.UTF-8")))


def detail(finding: Any, key: str) -> Any:
    value = finding.get(key)
    return value["function"] if isinstance(value, dict) else value


if __name__ == "__main__":
    reports = [report for report in REPORTS if any(part in report.test for part in sys.argv[2:] or [""])]
    causes = whole_answers = misleading = 0
    for report in reports:
        finding = diagnose(report)
        details = {key: detail(finding, key) for key in report.details}
        is_right = finding["cause"] == report.cause
        causes += is_right
        whole_answers += is_right and details == report.details
        misleading += not is_right and finding["confidence"] == "high"
        mark = "WRONG" if not is_right else "right" if details == report.details else "PARTLY"
        print(
            f"{report.test:46}{mark:7}{finding['cause']:15}{finding['confidence']:7}{finding['runs']:5} runs"
            f"{finding['duration']:6.1f} s",
            *details.values(),
            flush=True,
        )
    print(f"of {len(reports)}: {causes} right causes, {whole_answers} with every detail right too")
    print(f"wrong with high confidence: {misleading}; load average {os.getloadavg()[0]:.1f}")
    sys.exit(causes < TARGET * len(reports) or misleading > 0)
