"""Real frames from Pylontech, JBD and Daly batteries."""

import json
import re

import pytest

from drivers.codecs import daly, jbd, pylontech


def pylontech_pack(pack):
    return {
        "cell_count": len(pack.cells_v),
        "cell_min_V": min(pack.cells_v),
        "cell_max_V": max(pack.cells_v),
        "temperatures_C": list(pack.temperatures_c),
        "current_A": pack.current_a,
        "voltage_V": pack.voltage_v,
        "remaining_Ah": pack.remaining_ah,
        "full_Ah": pack.full_ah,
        "cycles": pack.cycles,
    }


def pylontech_packs(info):
    packs = pylontech.decode_packs(info)
    values = pylontech_pack(packs[0]) | {"module_count": len(packs)}
    for number, pack in enumerate(packs, 1):
        values |= {f"module{number}_{name}": value for name, value in pylontech_pack(pack).items()}
    return values | {"soc_pct": round(100 * sum(it.remaining_ah for it in packs) / sum(it.full_ah for it in packs), 2)}


def named(names, values):
    return dict(zip(names.split(), values, strict=True))


def pylontech_values(received, command):
    frame = next(pylontech.frames(received), None)
    if frame is None:
        return None
    if command == 0x42:
        return pylontech_packs(frame.info)
    if command == 0x44:
        alarms = pylontech.decode_alarms(frame.info)
        return {
            "cell_count": len(alarms.cell_states),
            "temperature_count": len(alarms.temperature_states),
            "any_state_byte_set": any(alarms.cell_states + alarms.temperature_states + alarms.pack_states),
            **named("status1_bits status2_bits status3_bits", alarms.status[:3]),
            "charge_mosfet_on": bool(alarms.status[1] & 2),
            "discharge_mosfet_on": bool(alarms.status[1] & 4),
        }
    if command == 0x47:
        trips = pylontech.decode_thresholds(frame.info)
        return named(
            "cell_high_V cell_low_V cell_under_V module_high_V module_low_V module_under_V "
            "charge_high_temperature_C charge_current_limit_A discharge_current_limit_A",
            (*trips.cell_v, *trips.pack_v, trips.charge_c[0], trips.charge_a, trips.discharge_a),
        )
    if command == 0x61:
        names = "voltage_V current_raw soc_pct soh_pct cell_max_V cell_min_V cell_temperature_avg_C"
        return named(names, pylontech.decode_system(frame.info))
    return named(
        "charge_voltage_limit_V discharge_voltage_limit_V charge_current_limit_A discharge_current_limit_A "
        "charge_enable discharge_enable charge_immediately full_charge_request",
        pylontech.find_limits(2, received) if command == 0x92 else pylontech.decode_limits(frame.info),
    )


def jbd_values(received, _command):
    if cells_v := jbd.find_cells_v(received):
        return {"cell_voltages_V": list(cells_v), "cell_min_V": min(cells_v), "cell_max_V": max(cells_v)}
    if basic := jbd.find_basic(received):
        return named(
            "voltage_V current_A remaining_Ah nominal_Ah cycles protection_bits soc_pct "
            "charge_mosfet_on discharge_mosfet_on cell_count temperatures_C",
            (*basic[:-1], list(basic.temperatures_c)),
        )
    return None


def daly_values(received, command):
    if not (parts := list(daly.replies(1, command, received))):
        return None
    if command == 0x95:
        return (cells_v := daly.decode_cells_v(parts, 16)) and {"cell_voltages_V": cells_v}
    if command == 0x96:
        return (temperatures_c := daly.decode_temperatures_c(parts, 1)) and {"temperatures_C": temperatures_c}
    names, decode = {
        0x90: ("voltage_V current_wire_A soc_pct", daly.decode_pack),
        0x91: ("cell_max_V cell_max_number cell_min_V cell_min_number", daly.decode_cell_range),
        0x93: ("state_code charge_mosfet_on discharge_mosfet_on remaining_Ah", daly.decode_mosfets),
        0x94: ("cell_count temperature_count cycles", daly.decode_counts),
    }[command]
    return named(names, decode(parts[0]))


DECODERS = {"pylontech": pylontech_values, "jbd": jbd_values, "daly": daly_values}


def captures(shared, family):
    found = json.loads((shared / "devices/captures" / f"{family}.json").read_text())
    assert found
    for capture in found:
        command = re.search(r"0x(\w\w)", capture["note"])
        yield bytes.fromhex(capture["response_hex"]), command and int(command[1], 16), capture["expect"]


@pytest.mark.parametrize("family", DECODERS)
def test_real_frames_decode_to_their_values(shared, family):
    for reply, command, expected in captures(shared, family):
        values = DECODERS[family](reply, command)
        assert {name: values[name] for name in expected} == expected


@pytest.mark.parametrize("family", DECODERS)
def test_no_flipped_bit_or_lost_end_changes_a_real_value(shared, family):
    decode = DECODERS[family]
    for reply, command, _ in captures(shared, family):
        # A Daly reply of many frames ends in spare ones, whose loss does no harm.
        harmless = [None, decode(reply, command)] if family == "daly" and len(reply) > 13 else [None]
        for at, byte in enumerate(reply):
            assert decode(reply[:at], command) in harmless
            for bit in range(8):
                assert decode(reply[:at] + bytes([byte ^ 1 << bit]) + reply[at + 1 :], command) in harmless


def test_a_real_pylontech_reply_answers_only_its_own_command(shared):
    for reply, command, expected in captures(shared, "pylontech"):
        assert bool(pylontech.find_pack(2, reply)) == (command == 0x42 and "module_count" not in expected)
        assert bool(pylontech.find_limits(2, reply)) == (command == 0x92)


def test_a_real_jbd_reply_with_the_other_command_byte_is_refused(shared):
    for reply, _, _ in captures(shared, "jbd"):
        assert jbd_values(bytes([0xDD, 7 - reply[1]]) + reply[2:], None) is None
