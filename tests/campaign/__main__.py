"""Runs the fault campaign: python -m tests.campaign --help"""

from tests.campaign.runner import main

main()
