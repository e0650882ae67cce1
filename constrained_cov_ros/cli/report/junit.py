"""--junit: the gate's checks as the test results that CI systems show."""

from collections.abc import Sequence
from xml.etree import ElementTree

from constrained_cov_ros.cli.report.gate import Check
from constrained_cov_ros.terminal_text import printable


def junit_xml(checks: Sequence[Check]) -> str:
    """Return the XML. An unreadable run is an error, and an undecided check is skipped."""
    kinds = [_kind(check) for check in checks]
    counts = {"tests": str(len(checks)), "failures": str(kinds.count("failure"))}
    counts |= {"errors": str(kinds.count("error")), "skipped": str(kinds.count("skipped"))}
    root = ElementTree.Element("testsuites", counts)
    suite = ElementTree.SubElement(root, "testsuite", counts, name="constrained-cov report")
    for check, kind in zip(checks, kinds, strict=True):
        case = ElementTree.SubElement(
            suite, "testcase", classname=_legal(check.run), name=check.name
        )
        if kind:
            message = _legal(check.breach or check.finding)
            ElementTree.SubElement(case, kind, message=message).text = message
        ElementTree.SubElement(case, "system-out").text = _legal(check.finding)
    ElementTree.indent(root)
    return f'<?xml version="1.0" encoding="utf-8"?>\n{ElementTree.tostring(root, "unicode")}\n'


def _kind(check: Check) -> str:
    if check.breach:
        return "error" if check.is_error else "failure"
    return "skipped" if check.is_undecided else ""


def _legal(text: str) -> str:
    """Escape control characters, which XML cannot hold even as entities."""
    return "".join(c if c.isprintable() or c.isspace() else ascii(c)[1:-1] for c in printable(text))
