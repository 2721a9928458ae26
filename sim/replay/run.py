"""Runs a log through the step, one tick for each row, and sums up what the controller would have done."""

from collections import Counter
from collections.abc import Collection, Sequence

from msgspec.structs import replace

from controller.config.site import Site
from controller.core.alarms.catalogue import ALARMS
from controller.core.inputs.validation import SOC
from controller.core.state import State
from controller.core.values import Now
from sim.replay.episodes import Episodes, FullCharges, rounded
from sim.replay.log import Log, LogRow
from sim.replay.open_loop import OpenLoop
from sim.replay.results import Gap, Moment, Replay, SocError, Summary

RESTART_AFTER_S = 300  # a longer gap counts as a controller that was switched off
SETTLING_S = 900  # after a restart, beside `blind_after_s`


def replay_log(site: Site, log: Log, ignored: Collection[str] = ()) -> Replay:
    """The `ignored` readings are withheld from the step."""
    run = _Run(site, ignored)
    for row in log.rows:
        run.add(row)
    state, moments = run.loop.state, run.moments
    summary = Summary(
        site=site.site.name,
        log=log.path.name,
        start=log.rows[0].time,
        end=log.rows[-1].time,
        rows=len(log.rows),
        replayed_s=sum(row.covered_s for row in log.rows),
        readings=[name for name in log.readings if name not in ignored],
        ignored=sorted(set(ignored)),
        alarms=dict(Counter(episode.code for episode in run.alarms.found).most_common()),
        start_requests=len(run.requests.found),
        full_charges=len(run.full_charges.times),
        generator_runs=state.generator.counters.starts,
        soc_error=_soc_error(site, moments),
        nameplate_kwh=site.battery.capacity_kwh,
        usable_kwh=rounded(state.learned.usable_kwh, 2),
        cells=site.battery.cells or (state.learned.cells if _has("battery_v", log, ignored) else None),
        cells_proven=bool(site.battery.cells) or state.learned.cells_proven,
        alarm_episodes=run.alarms.found,
        start_request_episodes=run.requests.found,
        full_charge_times=run.full_charges.times,
        gaps=run.gaps,
        notes=log.notes + _notes(site, log, ignored),
    )
    return Replay(summary, moments)


class _Run:
    def __init__(self, site: Site, ignored: Collection[str]) -> None:
        self._site, self._ignored = site, ignored
        self._previous: LogRow | None = None
        self.loop = OpenLoop(site)
        self.alarms = Episodes()
        self.requests = Episodes(pause_s=site.generator.min_run_s if site.generator else 0.0)
        self.full_charges = FullCharges()
        self.gaps: list[Gap] = []
        self.moments: list[Moment] = []

    def add(self, row: LogRow) -> None:
        if not row.covered_s:
            self.moments.append(replace(self.moments[-1], row=row))
            return
        previous, self._previous = self._previous or row, row
        if (missing_s := row.s - previous.s - previous.covered_s) > 0:
            self._cross_gap(previous, row, missing_s)
        # The step counts charge over the time since the last tick, so the tick is the last row's length.
        now = Now(row.s, previous.covered_s, row.time.hour + row.time.minute / 60 if row.synchronised else None)
        state = self.loop.tick({name: value for name, value in row.readings.items() if name not in self._ignored}, now)

        moment = _moment(row, state)
        messages = {code: f"{ALARMS[code].problem} {detail}".strip() for code, detail in state.alarms.raised.items()}
        self.alarms.update(messages, row, moment.soc_pct)
        self.requests.update({"start": moment.start_reason} if moment.start_reason else {}, row, moment.soc_pct)
        self.full_charges.update(state.soc, row.time)
        self.moments.append(moment)

    def _cross_gap(self, previous: LogRow, row: LogRow, missing_s: float) -> None:
        restart = missing_s > RESTART_AFTER_S
        self.gaps.append(Gap(previous.time, row.time, missing_s, restart))
        if restart:
            self.loop.restart(row.s)
            settled_s = row.s + row.covered_s + self._site.control.blind_after_s + SETTLING_S
            self.alarms.bridge(previous.s, settled_s)
            self.requests.bridge(previous.s, settled_s)


def _moment(row: LogRow, state: State) -> Moment:
    soc, request = state.soc, state.generator.dispatch.request
    return Moment(
        row=row,
        soc_pct=soc.pct,
        own_soc_pct=None if soc.pct is None else soc.own.pct,
        estimated=soc.estimated,
        usable_kwh=state.learned.usable_kwh,
        mode=int(state.mode),
        start_reason=request.reason if request else None,
        generator_running=bool(state.generator.feedback.running),
        alarms=tuple(state.alarms.raised),
    )


def _soc_error(site: Site, moments: Sequence[Moment]) -> SocError | None:
    low_pct, high_pct = site.plausible[SOC]
    errors = [
        (moment.own_soc_pct - reported_pct, moment.row.covered_s)
        for moment in moments
        if moment.row.covered_s and moment.own_soc_pct is not None
        if (reported_pct := moment.reported_soc_pct) is not None and low_pct <= reported_pct <= high_pct
    ]
    if not errors:
        return None
    mean = sum(abs(error) * seconds for error, seconds in errors) / sum(seconds for _, seconds in errors)
    return SocError(round(mean, 1), round(max(0.0, max(errors)[0]), 1), round(min(0.0, min(errors)[0]), 1))


def _has(name: str, log: Log, ignored: Collection[str]) -> bool:
    return name in log.readings and name not in ignored


def _notes(site: Site, log: Log, ignored: Collection[str]) -> list[str]:
    notes = [f"The log has no {name} to ignore." for name in sorted(set(ignored)) if name not in log.readings]
    if _has(SOC, log, ignored):
        notes.append(f"The own SOC starts from the reported SOC. For an independent test, add --ignore {SOC}.")
    if _has("battery_kw", log, ignored) and not _has("battery_a", log, ignored):
        notes.append("The controller counts battery_a, not battery_kw. Add a battery_a column.")
    if site.grid and not _has("grid_v", log, ignored):
        notes.append("Without grid_v, the controller does not count on the grid.")
    if site.generator is None:
        notes.append("The site file has no generator, so there are no start requests.")
    return notes
