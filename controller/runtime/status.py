"""The status of a running daemon: the controller's, and what only the daemon knows."""

from datetime import UTC, datetime

from controller.core.state import State
from controller.core.values import Now
from controller.runtime.daemon import Daemon
from controller.status import Document, describe, qualities


def status(daemon: Daemon) -> Document:
    site, tick = daemon.site, daemon.latest
    daemon.store.await_save()  # or a kill could undo a lockout that a person has already seen
    state, now = (tick.state, tick.now) if tick else (State(), Now(0.0, site.control.interval_s))
    return describe(site, state, now) | {
        "time": datetime.fromtimestamp(tick.wall_s, UTC).isoformat(timespec="seconds") if tick else None,
        "clock_synchronised": bool(tick and tick.synchronised),
        "age_s": round(daemon.clock.monotonic_s() - daemon.origin_s - now.s, 1) if tick else None,
        "observing": daemon.observe,
        "quality": qualities(site, state, tick.reports if tick else (), now),
        "devices": {poller.name: {"problem": poller.problem} for poller in daemon.pollers},
        **{key: detail() for key, detail in daemon.details.copy().items()},
    }
