"""The bench: emulated devices in front of the plant model, for the real daemon."""
