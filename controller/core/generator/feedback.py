"""What the engine is seen to do. A relay's state is never among it."""

from msgspec import Struct

from controller.config.site import Generator
from controller.core.context import Situation
from controller.core.debounce import Switch
from controller.core.inputs.power_balance import to_ac_kw, turning

GIVING_KW = 0.05
DROPOUT_S = 2  # a running engine may vanish from the readings for this long


class Feedback(Struct, frozen=True, gc=False):
    running: bool | None = None
    giving: bool | None = None  # the inverter takes its power
    turning: Switch = Switch()
    refused: Switch = Switch()  # on load, yet its power is not taken


AT_REST = Feedback(False, False)


def follow_feedback(was: Feedback, at: Situation, generator: Generator, on_load: bool, contact: bool) -> Feedback:
    kw, connected, sign = at.readings.get("generator_kw"), at.readings.get("generator_connected"), turning(at.readings)
    if kw is None and sign is None:
        return Feedback(turning=Switch(was.turning.on))
    giving = bool(connected) or (kw is not None and kw > GIVING_KW)
    seen = giving or bool(sign)
    if not (seen or was.turning.on):
        return AT_REST
    if contact and not seen and hidden_by_mains(at):
        return Feedback(turning=Switch(True))
    if not seen and _out_of_reach(at):
        if not on_load:
            return Feedback(turning=Switch(True))
        seen = True  # so that the run ends as refused, with a stop that waits for the board

    # Some engines raise their running signal while they are still being cranked.
    hold_s = generator.running_hold_s if at.site.outputs.generator_crank else 0
    running = was.turning.follow(seen, at.now, hold_s if seen else DROPOUT_S)
    can_tell = connected is not None or (kw is not None and (at.flows.load_kw or 0) > 2 * GIVING_KW)
    if kw is None and connected is None and (worked_out_kw := output_kw(at)) is not None:
        called_for_kw = min(generator.rated_kw, at.flows.deficit_kw or 0.0)
        can_tell = called_for_kw > 4 * GIVING_KW
        giving = can_tell and worked_out_kw > called_for_kw / 4
    can_tell = can_tell and not _mains_suffice(at)
    refusing = on_load and seen and can_tell and not giving
    refused = was.refused.follow(refusing, at.now, max(generator.start_timeout_s, at.now.tick_s) if refusing else 0)
    return Feedback(running.on, giving if giving or can_tell else None, running, refused)


def hidden_by_mains(at: Situation) -> bool:
    """Return whether the engine shows only by its power, for which there is now no call."""
    return _mains_suffice(at) and "generator_kw" in at.readings and turning(at.readings) is None


def _out_of_reach(at: Situation) -> bool:
    """Return whether a three-wire engine's board is silent, so that it may run on unseen behind an open input."""
    outputs = at.site.outputs
    return bool(outputs.generator_input and outputs.generator_crank and outputs.generator_crank.device not in at.heard)


def _mains_suffice(at: Situation) -> bool:
    """The mains go first, and may leave the engine nothing to do."""
    return at.flows.grid_kw != 0.0 and (at.flows.net_kw or 0.0) > -GIVING_KW


def output_kw(at: Situation) -> float | None:
    """Return the generator's power: as metered, or else what the other flows leave unexplained."""
    flows = at.flows
    if "generator_kw" in at.readings:
        return at.readings["generator_kw"]
    if flows.load_kw is None or flows.battery_kw is None or flows.pv_kw is None or flows.wind_kw is None:
        return None
    if flows.grid_kw is None:
        return None
    ac_kw = flows.load_kw + to_ac_kw(at.site.inverter, flows.battery_kw - flows.pv_kw - flows.wind_kw)
    return max(0.0, ac_kw - flows.grid_kw)
