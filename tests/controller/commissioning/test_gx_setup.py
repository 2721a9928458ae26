"""`check --live` against a GX that is typed from Victron's register list."""

import socketserver
import struct
from threading import Thread

import pytest

from controller.config.site_file import load_site

REGISTERS = dict.fromkeys([806, 807, *range(817, 827), *range(840, 847), 850], 0)
REGISTERS |= {817: 900, 826: 240, 840: 500, 841: -200, 842: -1000, 843: 70, 2705: -1}
GRID = ("[control]", "[grid]\n[control]")
RELAY_1 = ('{ device = "relays", channel = 1 }', '{ device = "gx", channel = 1 }')
RELAY_2 = ('{ device = "relays", channel = 2 }', '{ device = "gx", channel = 2 }')
OWN_START = [('{ device = "relays", channel = 1 }', '{ device = "gx" }'), ('-gx"', '-gx"\noptions.generator = 100')]
SERVICE = dict.fromkeys(range(3500, 3510), 0)


@pytest.fixture
def live(cli, plant):
    """Runs the check. Any other register is refused, or else reads `filler`."""

    def live(registers, edits=(), filler=None):
        class Gx(socketserver.BaseRequestHandler):
            def handle(self):
                while request := self.request.recv(260):
                    function, start, count = struct.unpack(">BHH", request[7:12])
                    functions.add(function)
                    words = [(REGISTERS | registers).get(at, filler) for at in range(start, start + count)]
                    body = b"\x83\x02"
                    if None not in words:
                        body = struct.pack(f">BB{count}H", 3, 2 * count, *(word & 0xFFFF for word in words))
                    self.request.sendall(request[:4] + struct.pack(">HB", len(body) + 1, request[6]) + body)

        functions = set()
        plant.serve()  # for the relay board
        server = plant.stack.enter_context(socketserver.ThreadingTCPServer(("127.0.0.1", 0), Gx))
        Thread(target=server.serve_forever, args=(0.01,)).start()
        plant.stack.callback(server.shutdown)
        port = load_site(plant.path).wiring.devices["gx"].connection.port
        for edit in [(f":{port}", f":{server.server_address[1]}"), *edits]:
            plant.edit(*edit)
        result = cli("check", plant.path, "--live")
        assert functions == {3}
        return result.exit_code, " ".join(result.stdout.split())

    return live


@pytest.mark.parametrize(
    ("labels", "edits", "code", "words"),
    [
        ((2, 0), [], 0, "0 faults, 0 warnings"),
        ((1, 0), [], 1, 'Fault: No AC input of "gx" is labelled Generator: AC input 1 is "Grid"'),
        ((3, 1), [], 1, "is labelled Generator"),
        ((0, 0), [], 0, 'Warning: No AC input of "gx" is labelled Generator'),
        ((1, 2), [], 0, "only a Quattro"),
        ((1, 0), [GRID], 0, "share one input"),
        ((2, 0), [GRID], 0, "is labelled Grid"),
        ((1, 2), [GRID], 0, "No register shows which source"),
    ],
)
def test_the_labels_are_held_against_the_site(live, labels, edits, code, words):
    result = live(dict(enumerate(labels, 2711)), edits)
    assert result[0] == code
    assert words in result[1]


def test_old_firmware_passes_with_a_note(live):
    code, said = live({})
    assert code == 0
    assert "does not show the labels" in said
    assert "0 faults, 0 warnings" in said


def test_a_lost_multi_is_named(live):
    assert "does not hear its inverter" in live({817: 0, 826: 0})[1]


@pytest.mark.parametrize(
    ("service", "edit", "filler", "code", "words"),
    [
        (SERVICE | {3509: 1}, RELAY_1, None, 1, 'Fault: The function of relay 1 of "gx" is not Manual'),
        ({3502: 600}, RELAY_1, 0, 1, "is not Manual"),
        (SERVICE, RELAY_1, None, 0, "Warning: The function of relay 1"),
        ({}, RELAY_1, None, 0, 'Note: No register of "gx" shows the function of relay 1'),
        ({}, RELAY_1, 0, 0, 'Note: No register of "gx" shows the function of relay 1'),
        (SERVICE | {3509: 1}, RELAY_2, None, 0, "shows the function of relay 2"),
    ],
)
def test_a_relay_that_the_generator_service_owns(live, service, edit, filler, code, words):
    result = live({2711: 2} | service, [edit], filler)
    assert result[0] == code
    assert words in result[1]


@pytest.mark.parametrize("autostart", [0, 1])
def test_autostart_is_a_warning(live, autostart):
    code, said = live({2711: 2} | SERVICE | {3509: autostart}, OWN_START)
    assert (code, "The autostart" in said) == (0, bool(autostart))


@pytest.mark.parametrize(
    ("limit_a", "edits", "code", "words"),
    [
        (20, [], 1, "has no effect: it is 20 A, but 40 A is flowing. - On the GX, open Settings, DVCC"),
        (20, [("[pv]", "[wind]\nrated_kw = 1\n[pv]")], 0, "Warning: The charge limit"),
        (38, [], 0, "is not proved"),
        (-1, [], 0, "is not proved"),
    ],
)
def test_a_current_above_the_limit_shows_that_it_has_no_effect(live, limit_a, edits, code, words):
    result = live({2705: limit_a, 841: 400, 842: 2000, 850: 3000}, edits)
    assert result[0] == code
    assert words in result[1]


@pytest.mark.parametrize(
    ("name", "words"), [("input_mislabelled", "labelled Generator"), ("relay_not_manual", "not Manual")]
)
def test_the_emulators_faults_are_found(cli, plant, name, words):
    plant.edit(*RELAY_1)
    plant.readings["gx"][f"fault:gx_{name}"] = 1
    plant.serve()
    result = cli("check", plant.path, "--live")
    assert (result.exit_code, plant.writes) == (1, [])
    assert words in result.stdout
