"""Runs the fault sweep: python -m tests.campaign --help"""

from tests.sweep.runner import main

main()
