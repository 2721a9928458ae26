"""A VE.Direct solar charger or battery monitor. If the site does not say which, it sends the fields of both."""

from drivers.codecs.ve_direct import encode
from drivers.families.ve_direct import FIELDS
from sim.bench.emulators.framed import BaseResponder

_HEX_FRAME = b":A0102000543\n"  # the device's state, which it sends without a request
_HISTORY = encode({f"H{n}": 0 for n in range(1, 13)})


class Responder(BaseResponder):
    period_s = 0.1  # a real one takes a second, which a sped-up bench would find stale

    def transmit(self) -> bytes:
        plant, offered = dict(self.device.read()), self.device.profile.readings
        if "battery_v" in plant and "battery_a" in plant:
            plant.setdefault("battery_kw", plant["battery_v"] * plant["battery_a"] / 1000)
        block: dict[str, object] = {"PID": "0xA05F" if "pv_kw" in offered else "0xA389"}
        for name, (label, per) in FIELDS.items():
            if name in offered:
                block[label] = round(plant[name] * per) if name in plant else "---"
        if "pv_kw" in offered:
            block["MPPT"] = 1 if plant.get("pv_curtailed") else 2 if plant.get("pv_kw") else 0
            if plant.get("battery_v"):
                block.setdefault("I", round(plant.get("pv_kw", 0) * 1e6 / plant["battery_v"]))
        live = encode(block)
        middle = len(live) // 2
        return live[:middle] + _HEX_FRAME + live[middle:] + (_HISTORY if "SOC" in block else b"")
