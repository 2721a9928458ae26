"""A DS18B20's text gives a temperature that its own bytes vouch for, or is refused."""

from drivers.codecs import w1_slave

SEEDS: list[bytes] = [w1_slave.encode(raw) for raw in (63, -22, 0, w1_slave.POWER_ON, w1_slave.FAILED)]


def one_input(data: bytes) -> None:
    try:
        celsius = w1_slave.decode(data)
    except ValueError:
        return
    scratchpad = bytes.fromhex(data[:26].decode())
    assert any(scratchpad) and w1_slave.crc8(scratchpad[:8]) == scratchpad[8]
    assert -55 <= celsius <= 125 and celsius != 85
    assert abs(celsius - int(data.rpartition(b"=")[2]) / 1000) < 0.001
