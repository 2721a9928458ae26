"""A real plant's log, run through the control step in open loop."""
