"""Emulated Modbus, serial, GPIO and 1-Wire devices, against which the real daemon runs unchanged."""

from sim.bench.emulators.device import Emulated
from sim.bench.emulators.server import serve

__all__ = ["Emulated", "serve"]
