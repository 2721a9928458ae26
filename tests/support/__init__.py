"""Rigs, mocks and paths that tests and benchmarks share."""

from pathlib import Path

ROOT = Path(__file__).parents[2]
DATA = ROOT / "tests/data"
REFERENCE = DATA / "reference"
AUDIT_TOOL = ROOT / "tests/support/audit_trace.py"
