"""Scenarios: timed faults, and what is expected of the controller."""
