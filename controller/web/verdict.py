"""The first things a page says: is the power all right, and what should I do?"""

from collections.abc import Sequence
from typing import Literal

from msgspec import Struct

from controller.core.alarms.catalogue import ALARMS
from controller.core.battery.autonomy import BLACKOUT_WARNING_H
from controller.telemetry.mqtt.messages import Alarm

Tone = Literal["critical", "stale", "warning", "unknown", "good"]

MOST_TASKS = 3


class Task(Struct, frozen=True):
    problem: str
    action: str


SOC_LOST = Task(ALARMS["blind"].problem, ALARMS["blind"].action)


class Verdict(Struct, frozen=True):
    tone: Tone
    headline: str
    tasks: Sequence[Task] = ()
    hours_left: float | None = None


def judge(alarms: Sequence[Alarm], soc_pct: float | None, hours_left: float | None) -> Verdict:
    """Judge fresh data. The alarms come worst first."""
    critical = {alarm.code for alarm in alarms if alarm.severity == "critical"}
    warnings = {alarm.code for alarm in alarms if alarm.severity not in ("critical", "info")}
    tasks = [task(alarm) for alarm in alarms[:MOST_TASKS]]
    if soc_pct is None and not critical:  # the alarm for this waits some minutes
        tasks = [SOC_LOST, *tasks][:MOST_TASKS]
    if critical & {"battery_blocked", "ac_output_lost"} or (
        "power_running_out" in critical and (hours_left or 0) > BLACKOUT_WARNING_H
    ):
        hours_left = None  # the hours come from the reported SOC, which these alarms contradict
    return Verdict(*_headline(critical, warnings, soc_pct is None), tasks, hours_left)


def task(alarm: Alarm) -> Task:
    """A clinic newer than the receiver may raise an alarm that only its own message explains."""
    advice = ALARMS.get(alarm.code)
    return Task(advice.problem, advice.action) if advice else Task(alarm.message or alarm.code, "")


def _headline(critical: set[str], warnings: set[str], soc_unknown: bool) -> tuple[Tone, str]:
    if "ac_output_lost" in critical:
        return "critical", "The power is off"
    if critical - {"blind"}:
        return "critical", "The vaccines are at risk" if _all_fridge(critical) else "The power is at risk"
    if critical or soc_unknown:
        return "critical" if critical else "warning" if warnings else "unknown", "The power cannot be checked"
    if warnings:
        return "warning", "The fridge needs attention" if _all_fridge(warnings) else "The power needs attention"
    return "good", "The power is all right"


def _all_fridge(codes: set[str]) -> bool:
    return all(code.startswith("fridge_") for code in codes)
