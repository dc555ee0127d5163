"""Adds up JUnit reports into one closing line: tally.py OTHER_FAILURES STATUS REPORT...

It fails if a test did, or a report is missing. STATUS is 1 if a test runner has failed: a program
that is killed leaves no failure in its report.
"""
import sys
from pathlib import Path
from xml.etree import ElementTree

passed, failed, skipped = 0, int(sys.argv[1]), 0
for report in map(Path, sys.argv[3:]):
    if not report.exists():
        print(f"{report} was not written")
        failed += 1
        continue
    for case in ElementTree.parse(report).iter("testcase"):
        if case.find("failure") is not None or case.find("error") is not None:
            failed += 1
        elif case.find("skipped") is not None:
            skipped += 1
        else:
            passed += 1
failed = max(failed, int(sys.argv[2]))
print(f"{passed} passed, {failed} failed" + (f", {skipped} skipped" if skipped else ""))
sys.exit(1 if failed or not passed else 0)
