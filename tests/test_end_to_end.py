"""The daemon, mosquitto and the receiver as three processes, with everything between them going wrong in turn."""

import sqlite3
import subprocess
from contextlib import ExitStack, closing

from sim.bench.demo import free_ports
from tests.support.bench import clinicgrid, eventually
from tests.support.broker import Mosquitto, Proxy
from tests.support.rigs import Live

OPEN = "topic readwrite #"


class Town:
    def __init__(self, folder, broker, stack):
        self.store, self._broker, self._stack = folder / "remote.db", broker, stack
        self.start()

    def start(self):
        options = "--broker", self._broker.url, "--store", self.store, "--listen", f"127.0.0.1:{free_ports(1)[0]}"
        self.process = self._stack.enter_context(clinicgrid("remote", *options, stderr=subprocess.PIPE))
        assert any("Receiving from" in line for line in self.process.stderr)

    def rows(self, stream, columns="seq"):
        with closing(sqlite3.connect(self.store)) as store:
            return store.execute(f"SELECT {columns} FROM records WHERE stream = ? ORDER BY seq", (stream,)).fetchall()


def test_nothing_is_lost_and_nothing_doubled(tmp_path):
    with ExitStack() as stack:
        broker = stack.enter_context(Mosquitto(tmp_path, acl=OPEN, config=Mosquitto.SAVE_AT_ONCE))
        modem = stack.enter_context(Proxy(broker.port))
        town = Town(tmp_path, broker, stack)
        mqtt = f'[mqtt]\nbroker = "mqtt://127.0.0.1:{modem.port}"\ninterval_s = 0.2\n\n[web]'
        clinic = Live(tmp_path, stack, [("[web]", mqtt)])
        clinic.start()
        commands = 0

        def pile_up():
            nonlocal commands
            commands += 1
            assert clinic.command("serviced")[0] == 0
            clinic.until(lambda status: status["link"]["backlog"] >= 5)

        def catch_up():
            before = len(town.rows("telemetry"))
            eventually(lambda: len(rows := town.rows("telemetry")) > before + 5 and rows[-1][0] == len(rows), 90)

        catch_up()

        modem.go_half_open()
        pile_up()
        modem.restore()
        catch_up()

        broker.set_acl("topic read #")
        pile_up()
        clinic.kill()
        broker.set_acl(OPEN)
        clinic.start()
        catch_up()

        town.process.kill()
        town.process.wait()
        town.start()
        catch_up()

        # A broker that dies forgets what it has acknowledged but neither saved nor passed on.
        modem.go_half_open()
        pile_up()
        broker.kill()
        broker.start()
        modem.restore()
        catch_up()

        eventually(lambda: sum('"command"' in str(payload) for (payload,) in town.rows("event", "payload")) == commands)
        clinic.stop()
        for stream in ("telemetry", "event"):
            eventually(lambda stream=stream: (rows := town.rows(stream)) == [(n + 1,) for n in range(len(rows))])
            assert len(set(town.rows(stream, "epoch"))) == 1
        times = town.rows("telemetry", "time")
        assert times == sorted(times)
