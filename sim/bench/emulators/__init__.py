"""Real Modbus servers that stand in for devices, so that the unchanged daemon can be benched."""

from sim.bench.emulators.device import Emulated
from sim.bench.emulators.server import serve

__all__ = ["Emulated", "serve"]
