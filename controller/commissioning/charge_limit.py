"""Whether a charge limit has any effect. A GX stores a limit and reads it back even while DVCC is off."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from threading import Event
from time import monotonic

from controller.commissioning.crosscheck import format_reading
from controller.commissioning.finding import Finding, fault, note, warning
from controller.commissioning.lines import as_polled
from controller.commissioning.survey import Survey, survey
from controller.config.outputs import Charger
from controller.config.site import Site
from controller.config.site_file import Installation
from controller.config.wiring import Equipment
from drivers.device import DeviceError, Driver, open_device, open_link
from drivers.files import InputError, quoted
from drivers.modbus.venus import is_gx

LIMIT = "charge_limit_a"
OVERSHOOT = (3.0, 0.1)  # of a limit that works: amps, and a share of the limit
LEAST_DROP_A = 5.0  # a smaller fall in the current is lost in noise
RESPONSE_S = 30.0  # for the current to follow the limit
POLL_S = 0.5
RESTORE_TRIES = 3


def governed_a(charger: Charger, readings: Mapping[str, float]) -> float | None:
    """Return the current that a charger's limit governs, by that device's own readings."""
    if charger.limits == "battery" and "battery_a" in readings:
        return readings["battery_a"]
    kw = readings.get({"battery": "battery_kw", "pv": "pv_kw"}.get(charger.limits, ""))
    return kw * 1000 / readings["battery_v"] if kw is not None and readings.get("battery_v") else None


def check_limits(site: Site, results: Sequence[Survey]) -> Iterator[Finding]:
    """Compare each limit that a device holds now with the current that flows. This only reads."""
    by_name = {result.device.name: result for result in results}
    for charger in site.outputs.chargers:
        device, readings = by_name[charger.device].device, by_name[charger.device].readings
        if (limit_a := readings.get(LIMIT)) is None:
            continue
        amps, name = governed_a(charger, readings), quoted(device.name)
        if amps is not None and _exceeds(amps, limit_a):
            only_charger = not site.wind and len(site.outputs.chargers) == 1
            evidence = f"it is {limit_a:g} A, but {amps:.0f} A is flowing"
            yield _no_effect(fault if only_charger else warning, device, evidence)
        elif is_gx(device.profile):
            yield note(
                f"The charge limit of {name} is not proved. It works only while DVCC is on, which no register shows.",
                "While the battery is charging, run check with --test-limit.",
            )


def _exceeds(amps: float, limit_a: float) -> bool:
    fixed_a, share = OVERSHOOT
    return amps > limit_a * (1 + share) + fixed_a


def _no_effect(grade: Callable[..., Finding], device: Equipment, evidence: str) -> Finding:
    return grade(
        f"The charge limit of {quoted(device.name)} has no effect: {evidence}.",
        "On the GX, open Settings, DVCC, and switch DVCC on." if is_gx(device.profile) else "Check its settings.",
        "Check for another charger on the battery, which this limit does not govern.",
    )


@dataclass(frozen=True)
class LimitTest:
    """Lower a limit to half of the current that flows, watch the current, and put the limit back."""

    charger: Charger
    device: Equipment
    found_a: float  # the limit before the test
    flowing_a: float
    trial_a: float

    def run(self, stop: Event, say: Callable[[str], None]) -> Finding | None:
        """Return None if the limit is proved. `stop` cuts the test short. A failure raises DeviceError."""
        name, midway_a = quoted(self.device.name), (self.flowing_a + self.trial_a) / 2
        with closing(open_link(self.device.connection, self.device.profile)) as link:
            driver = open_device(link, self.device.profile, self.device.unit)
            try:
                driver.write(LIMIT, self.trial_a)
                say(f"{name}: {self.flowing_a:.0f} A was flowing, and the limit is now {self.trial_a:g} A.")
                limited_a = self._watch(driver, stop, lambda amps: amps < midway_a)
            finally:  # even a write that failed may have got through
                self._restore(driver)
                say(f"{name}: the limit is back at {format_reading(LIMIT, self.found_a)}.")
            # A cloud or a load lowers the current too, but does not end together with the limit.
            released_a = self._watch(driver, stop, lambda amps: amps >= midway_a)
        if stop.is_set():
            return _unproved(name, "the test was cut short")
        if limited_a is None or released_a is None:
            return _unproved(name, "the current could not be read")
        if limited_a >= midway_a:
            problem = f"it was {self.trial_a:g} A for {RESPONSE_S:g} s, but {limited_a:.0f} A was still flowing"
            return _no_effect(fault, self.device, problem)
        if released_a < midway_a:
            return _unproved(name, "the current fell but did not rise again, so a cloud or a load may be the cause")
        say(f"{name}: the limit works. The current fell to {limited_a:.0f} A, and rose again to {released_a:.0f} A.")
        return None

    def _watch(self, driver: Driver, stop: Event, reached: Callable[[float], bool]) -> float | None:
        """Return the current once it has reached its goal, or else as it is when the time is up."""
        deadline_s = monotonic() + RESPONSE_S
        while True:
            last_try, readings = monotonic() >= deadline_s, dict[str, float]()
            for request in driver.requests:
                with suppress(DeviceError):
                    readings |= request()
            amps = governed_a(self.charger, readings)
            if (amps is not None and reached(amps)) or last_try or stop.wait(POLL_S):
                return amps

    def _restore(self, driver: Driver) -> None:
        for tries_left in reversed(range(RESTORE_TRIES)):
            try:
                return driver.write(LIMIT, self.found_a)
            except DeviceError as error:
                if not tries_left:
                    raise DeviceError(
                        f"the charge limit of {quoted(self.device.name)} COULD NOT BE PUT BACK, and may still be"
                        f" {self.trial_a:g} A. Set it to {format_reading(LIMIT, self.found_a)} by hand now ({error})"
                    ) from None
        return None


def announcement(installation: Installation) -> str:
    names = " and ".join(quoted(charger.device) for charger in installation.site.outputs.chargers)
    if not names:
        raise InputError(f"{installation.path} has no outputs.charge_limit, so there is no limit to test.")
    return (
        f"This will lower the charge limit of {names} to half of the present current for up to {RESPONSE_S:g} s,"
        " then put it back.\nThe battery will charge more slowly meanwhile."
    )


def prove_limits(installation: Installation, stop: Event, say: Callable[[str], None]) -> Iterator[Finding]:
    """Test each charger in turn. Yield a finding for each whose limit is not proved."""
    for charger in installation.site.outputs.chargers:
        if stop.is_set():
            yield _unproved(quoted(charger.device), "the test was cut short")
            continue
        test = _prepare(charger, as_polled(installation.wiring, charger.device))
        if finding := test.run(stop, say) if isinstance(test, LimitTest) else test:
            yield finding


def _prepare(charger: Charger, device: Equipment) -> LimitTest | Finding:
    result, name, control = survey(device), quoted(device.name), device.profile.controls[LIMIT]
    found_a, flowing_a = result.readings.get(LIMIT), governed_a(charger, result.readings)
    if found_a is None:
        return _unproved(name, "it cannot be read, so it could not be put back", *result.problems[:1])
    if control.settle(found_a) != found_a:
        return _unproved(name, f"the profile may not write its present {found_a:g} A, so could not put it back")
    if flowing_a is None:
        return _unproved(name, "the device does not report the current that it governs")
    if _exceeds(flowing_a, found_a):  # that needs no test
        return _no_effect(fault, device, f"it is {found_a:g} A, but {flowing_a:.0f} A is flowing")
    trial_a = control.settle(min(flowing_a / 2, found_a))
    if flowing_a - trial_a < LEAST_DROP_A:
        advice = "Try again while the sun or the generator is charging the battery strongly."
        return _unproved(name, f"too little charge current is flowing ({max(flowing_a, 0):.0f} A)", advice)
    return LimitTest(charger, device, found_a, flowing_a, trial_a)


def _unproved(name: str, reason: str, *advice: str) -> Finding:
    return warning(f"The charge limit of {name} is not proved: {reason}.", *advice)
