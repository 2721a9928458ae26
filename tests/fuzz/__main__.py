"""Fuzz the codecs under atheris (pip install atheris). Exits 1 after any crash, hang or runaway memory."""

import argparse
import re
import subprocess
import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.fuzz import targets

INPUT_TIMEOUT_S = 5
MEMORY_MIB = 512
LONGEST_INPUT_BYTES = 8192  # twice what a link hears for one request
REPORT_LINES = 25


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m tests.fuzz", description=__doc__)
    parser.add_argument("--seconds", type=int, default=30, help="for each codec (default: %(default)s)")
    parser.add_argument("codecs", nargs="*", metavar="CODEC", help=f"any of {', '.join(targets())} (default: all)")
    parser.add_argument("--work-in", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    codecs = [name.replace("-", "_") for name in arguments.codecs] or targets()
    if unknown := sorted(set(codecs) - set(targets())):
        parser.error(f"there is no target {unknown[0]}; choose from {', '.join(targets())}")
    if arguments.seconds < 1:
        parser.error("--seconds must be at least 1")
    if find_spec("atheris") is None:
        parser.error("atheris is missing; run: pip install atheris")
    if arguments.work_in:
        _work(codecs[0], arguments.seconds, arguments.work_in)
        return 0
    print(f"{'codec':<14}{'executions':>12}{'edges':>8}{'peak MiB':>10}  findings", flush=True)
    clean = [fuzz(codec, arguments.seconds) for codec in codecs]
    return 0 if all(clean) else 1


def fuzz(codec: str, seconds: int) -> bool:
    """Print one target's figures, and the input behind any finding. Return whether the run was clean."""
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        # libFuzzer ends the process that it runs in, and saves a crashing input on its way out.
        command = [sys.executable, "-m", "tests.fuzz", f"--seconds={seconds}", f"--work-in={folder}", codec]
        worker = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, check=False)
        log = worker.stdout.decode(errors="replace")
        findings = {path.name.split("-")[1]: path.read_bytes() for path in folder.glob("found-*")}
    runs, edges, mib = (_last(label, log) for label in ("number_of_executed_units", "cov", "peak_rss_mb"))
    verdict = ", ".join(findings) or ("none" if worker.returncode == 0 else "the fuzzer failed")
    print(f"{codec:<14}{runs:>12}{edges:>8}{mib:>10}  {verdict}", flush=True)
    for kind, data in findings.items():
        print(f"  {kind}: one_input(bytes.fromhex({data.hex()!r}))")
    if verdict != "none":
        print(*(f"  | {line}" for line in log.splitlines()[-REPORT_LINES:]), sep="\n", flush=True)
    return verdict == "none"


def _work(codec: str, seconds: int, folder: Path) -> None:
    atheris = import_module("atheris")
    with atheris.instrument_imports(include=["benchmarks", "drivers", "sim"]):
        target = import_module(f"tests.fuzz.{codec}")
    corpus = folder / "corpus"
    corpus.mkdir()
    for number, seed in enumerate(target.SEEDS):
        (corpus / str(number)).write_bytes(seed)
    flags = {
        "max_total_time": seconds,
        "timeout": INPUT_TIMEOUT_S,
        "rss_limit_mb": MEMORY_MIB,
        "max_len": LONGEST_INPUT_BYTES,
        "artifact_prefix": folder / "found-",
        "print_final_stats": 1,
        "seed": 1,
    }
    atheris.Setup([codec, str(corpus), *(f"-{name}={value}" for name, value in flags.items())], target.one_input)
    atheris.Fuzz()


def _last(label: str, log: str) -> str:
    figures: list[str] = re.findall(rf"{label}: +(\d+)", log)
    return figures[-1] if figures else "?"


if __name__ == "__main__":
    sys.exit(main())
