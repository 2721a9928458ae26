"""The charge limit as the wired chargers hold it: each rounds its share to a step of its own."""

from math import inf

from controller.config.site import Site
from controller.config.wiring import Wiring
from controller.core.battery.chargers import share_limit
from controller.core.inputs.power_balance import PowerBalance


class LimitSteps:
    def __init__(self, site: Site, wiring: Wiring) -> None:
        self._site, self._lasting = site, bool(wiring.lasting_chargers)
        wires = [wire for wire in wiring.wires if wire.output == "charge_limit"]
        self._controls = [wiring.devices[wire.device].profile.controls[wire.control] for wire in wires]

    def held_a(self, limit_a: float, flows: PowerBalance, ac_source: bool) -> float:
        """Return the limit, moved by the rounding of each charger that has power to give."""
        if limit_a == inf:
            return limit_a
        shares_a = share_limit(self._site, flows, limit_a, self._lasting)
        chargers = self._site.outputs.chargers
        # While an AC charger fills what the sun leaves, only its own setting decides the total.
        by_ac = ac_source and any(each.limits == "ac" and amps for each, amps in zip(chargers, shares_a, strict=True))
        for charger, control, share_a in zip(chargers, self._controls, shares_a, strict=True):
            if ac_source if charger.limits == "ac" else not by_ac:
                limit_a += control.settle(share_a) - share_a
        return max(0.0, limit_a)
