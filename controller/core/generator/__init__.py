"""The generator: its feedback, its state machine and its outputs."""
