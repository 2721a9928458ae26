"""What the generator is measured to do. The position of a relay is never feedback."""

from msgspec import field

from controller.config.site import Generator
from controller.core.context import Context
from controller.core.debounce import Debounce
from controller.core.frozen import Frozen
from controller.core.generator.states import CONTACT_CLOSED, GeneratorState
from controller.core.inputs.power_balance import NOISE_KW, engine_rotating, to_ac_kw
from controller.core.inputs.validation import Readings

DROPOUT_S = 2  # a running generator may vanish from the readings for this long


class Feedback(Frozen, frozen=True, kw_only=True):
    """None is unknown."""

    running: bool | None = None
    supplying: bool | None = field(default=None, name="giving")  # the inverter takes its power
    rotation: Debounce = field(default=Debounce(), name="turning")  # the last that was known, debounced
    power_refused: Debounce = field(default=Debounce(), name="refused")  # on load, yet its power is not taken


AT_REST = Feedback(running=False, supplying=False)
MAY_BE_RUNNING = Feedback(rotation=Debounce(True))


def update_feedback(previous: Feedback, context: Context, settings: Generator, state: GeneratorState) -> Feedback:
    """It runs if it supplies power or its engine rotates. Where a run could be hidden, the answer is unknown."""
    readings = context.readings
    rotating = engine_rotating(readings)
    if rotating is None and "generator_kw" not in readings:
        return Feedback(rotation=Debounce(previous.rotation.on))
    if rotating or is_supplying(readings):
        return _measure(previous, context, settings, state, sign_of_life=True)
    if not previous.rotation.on:
        return AT_REST
    if state in CONTACT_CLOSED and hidden_by_grid(context):
        return MAY_BE_RUNNING
    if not _hidden_by_silent_board(context):
        return _measure(previous, context, settings, state, sign_of_life=False)
    if state is GeneratorState.LOADED:  # the run then ends as refused, with a stop that waits for the board
        return _measure(previous, context, settings, state, sign_of_life=True)
    return MAY_BE_RUNNING


def is_supplying(readings: Readings) -> bool:
    """Return whether a device reports that the inverter takes the generator's power."""
    return bool(readings.get("generator_connected")) or readings.get("generator_kw", 0.0) > NOISE_KW


def hidden_by_grid(context: Context) -> bool:
    """Return whether the generator shows only by its power, which the grid now makes needless."""
    return _grid_suffices(context) and "generator_kw" in context.readings and engine_rotating(context.readings) is None


def output_kw(context: Context) -> float | None:
    """Return the generator's power: as metered, or else what the other flows leave unexplained."""
    flows = context.flows
    if "generator_kw" in context.readings:
        return context.readings["generator_kw"]
    if flows.load_kw is None or flows.battery_kw is None or flows.pv_kw is None or flows.wind_kw is None:
        return None
    if flows.grid_kw is None:
        return None
    ac_kw = flows.load_kw + to_ac_kw(context.site.inverter, flows.battery_kw - flows.pv_kw - flows.wind_kw)
    return max(0.0, ac_kw - flows.grid_kw)


def _measure(
    previous: Feedback, context: Context, settings: Generator, state: GeneratorState, sign_of_life: bool
) -> Feedback:
    now = context.now
    # Some generators raise their running signal while they are still being cranked.
    hold_s = settings.running_hold_s if context.site.outputs.generator_crank else 0
    rotation = previous.rotation.update(sign_of_life, now, hold_s if sign_of_life else DROPOUT_S)
    supplying = _supplying(context, settings)
    refused = state is GeneratorState.LOADED and sign_of_life and supplying is False
    refused_after_s = max(settings.start_timeout_s, now.tick_s) if refused else 0
    return Feedback(
        running=rotation.on,
        supplying=supplying,
        rotation=rotation,
        power_refused=previous.power_refused.update(refused, now, refused_after_s),
    )


def _supplying(context: Context, settings: Generator) -> bool | None:
    """No power is a sure sign only if some power would be drawn."""
    readings = context.readings
    if "generator_connected" in readings or is_supplying(readings):
        supplying: bool | None = is_supplying(readings)
    elif "generator_kw" in readings:
        supplying = False if (context.flows.load_kw or 0.0) > 2 * NOISE_KW else None
    else:
        supplying = _supplying_by_balance(context, settings)
    return None if supplying is False and _grid_suffices(context) else supplying


def _supplying_by_balance(context: Context, settings: Generator) -> bool | None:
    expected_kw, kw = min(settings.rated_kw, context.flows.deficit_kw or 0.0), output_kw(context)
    return None if kw is None or expected_kw <= 4 * NOISE_KW else kw > expected_kw / 4


def _hidden_by_silent_board(context: Context) -> bool:
    """Return whether a three-wire generator's relay board is silent, so that it may run behind an open input."""
    outputs = context.site.outputs
    crank = outputs.generator_crank
    return bool(outputs.generator_input and crank and crank.device not in context.answering)


def _grid_suffices(context: Context) -> bool:
    """The grid goes first, and may leave the generator nothing to do."""
    return context.flows.grid_kw != 0.0 and (context.flows.net_kw or 0.0) > -NOISE_KW
