"""The clinic's load: from appliances, a measured file or a published clinic."""

from sim.inputs.loads.find import find_load
from sim.inputs.loads.source import Demand, LoadSource

__all__ = ["Demand", "LoadSource", "find_load"]
