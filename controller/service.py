"""Everything that runs beside the tick. Control depends on none of it."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from controller.config.site_file import Installation
from controller.runtime.daemon import Daemon
from controller.telemetry.history.recorder import keeping_history
from controller.telemetry.mqtt.uplink import reporting
from controller.web.clinic import create_app
from controller.web.server import serving


@contextmanager
def services(daemon: Daemon, installation: Installation) -> Iterator[str | None]:
    """Keep history, report over MQTT and serve the page. Yield the page's address, if it could be had."""
    with ExitStack() as stack:
        history = stack.enter_context(keeping_history(daemon, installation))
        if installation.site.mqtt:
            stack.enter_context(reporting(daemon, installation))
        yield stack.enter_context(serving(create_app(daemon, installation, history), installation.site.web.listen))
