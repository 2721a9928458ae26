"""Timing and comparison. docs/design/validation.md has the results."""
