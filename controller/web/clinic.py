"""The clinic's own page, its status and its metrics."""

from functools import lru_cache
from zoneinfo import ZoneInfo

import msgspec
from flask import Flask, Response, abort, jsonify, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue

from controller.config.secrets import SHORTEST_PIN, read_secret
from controller.config.site import Control
from controller.config.site_file import Installation, no_file_at
from controller.runtime.daemon import FIRST_POLL_S, Daemon
from controller.runtime.status import status
from controller.runtime.supervisor import CannotStart
from controller.status import Document
from controller.telemetry.history.query import HistoryQuery
from controller.telemetry.metrics import CONTENT_TYPE, clinic_metrics
from controller.telemetry.mqtt.messages import Alarm
from controller.web.charts import Chart, charts
from controller.web.controls import Controls, Outcome
from controller.web.pages import new_app
from controller.web.verdict import SOC_LOST, Task, Verdict, judge
from controller.web.words import lasting

EVENTS_SHOWN = 8
NOT_OUR_FORM = Outcome(False, "That form was too old, or came from another site. Fill in this one.")


def create_app(daemon: Daemon, installation: Installation, history: HistoryQuery) -> Flask:
    app, site = new_app(), daemon.site
    zone = ZoneInfo(site.site.timezone)
    controls: Controls | None = None  # until the PIN is read, the page takes no command

    def read_pin() -> None:
        nonlocal controls
        if name := installation.site.web.pin_file:
            if no_file_at(path := installation.path.parent / name):
                raise CannotStart("the file of web.pin_file is missing")
            controls = Controls(daemon, read_secret(path, SHORTEST_PIN))

    daemon.supervisor.prepare("the page's controls", read_pin)

    def current_status() -> Document:
        daemon.ticked.wait(2 * FIRST_POLL_S)  # before its first tick it knows nothing, not even of a lockout
        return status(daemon)

    @lru_cache(maxsize=1)  # an open page asks every few seconds
    def charts_at(minute: int) -> list[Chart]:
        return charts(history, minute * 60, zone)

    def render(outcome: Outcome | None) -> str:
        document = current_status()
        alarms = msgspec.convert(document["alarms"], list[Alarm])
        stalled = _stalled(document["age_s"], site.control)
        return render_template(
            "clinic.html",
            site=site,
            status=document,
            alarms=alarms,
            verdict=stalled or judge(alarms, document["readings"]["battery_soc_pct"], document["critical_hours_left"]),
            time_s=daemon.latest and daemon.latest.wall_s,
            zone=zone,
            charts=charts_at(int(daemon.clock.wall_s() // 60)),
            events=history.events(EVENTS_SHOWN),
            token=controls and controls.new_token(),
            outcome=outcome,
        )

    @app.get("/")
    def page() -> str:
        return render(controls.outcome(request.args.get("sent", "")) if controls else None)

    @app.post("/order")
    def command() -> ResponseReturnValue:
        if controls is None:
            abort(404)
        token = request.form.get("token", "")
        if _cross_site() or not controls.issued(token):
            return render(NOT_OUR_FORM), 403
        controls.submit(token, request.form)
        return redirect(url_for("page", sent=token), 303)  # so that reloading repeats nothing

    @app.get("/api/status")
    def api_status() -> Response:
        return jsonify(current_status())

    @app.get("/metrics")
    def metrics() -> Response:
        return Response(clinic_metrics(current_status()), content_type=CONTENT_TYPE)

    return app


def _stalled(age_s: float | None, control: Control) -> Verdict | None:
    """Return the verdict on a controller that is not ticking."""
    if age_s is None:
        return Verdict("stale", "The controller is starting", [Task("It has read nothing yet.", "Wait a minute.")])
    if age_s > max(control.stale_after_s, 3 * control.interval_s):
        task = Task(f"All below is {lasting(age_s)} old.", SOC_LOST.action)
        return Verdict("stale", "The controller has stopped", [task])
    return None


def _cross_site() -> bool:
    """Old browsers send neither header. For them the form's token is the guard."""
    if "Sec-Fetch-Site" in request.headers:
        return request.headers["Sec-Fetch-Site"] != "same-origin"
    return request.origin is not None and request.origin.partition("://")[2] != request.host
