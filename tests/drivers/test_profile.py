import math
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.catalogue import load_profile
from drivers.files import InputError
from drivers.modbus.registers import Limit, Number, Reading

BLOCK = 'version = 1\n[[blocks]]\ntable = "holding"\nstart = 10\ncount = 2\n'
GOOD = BLOCK + "readings.pv_kw = { address = 10 }"
LIMIT = BLOCK + "controls.charge_limit_a = { address = 10, %s }"
READING = BLOCK + "readings.pv_kw = { address = 10, %s }"
PULSE = "\n[pulse]\nfunction = 5\naddress = 512\nstep_s = 0.1\nmax_steps = 100"
CHOICE = '\n[options]\nmodel = { kind = "choice", choices = ["a", "b"], about = "x" }'
UNITS = '\n[options]\npacks = { kind = "units", most = 2, about = "x" }'
RELAYS = BLOCK.replace("holding", "coil") + "controls = { relay_1 = { address = 10 }, relay_2 = { address = 11 } }"


def test_what_the_catalogue_offers():
    gx, board = load_profile("victron-gx", Path()), load_profile("waveshare-relay", Path())
    assert (gx.unit, gx.channels, gx.controls["charge_limit_a"].stored) == (100, 2, True)
    assert (board.unit, board.channels, board.controls["relay_8"].stored) == (1, 8, False)
    assert (gx.longest_pulse_s, board.longest_pulse_s) == (0, 3276.7)


def test_an_unknown_name_suggests_the_nearest():
    with pytest.raises(LookupError, match="did you mean 'victron-gx'"):
        load_profile("Victron", Path())


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.toml"):
        load_profile("absent.toml", tmp_path)


@pytest.mark.parametrize(
    ("text", "place", "problem"),
    [
        ("version = 2\nnew_key = 1", "version", "only version = 1"),
        ("colour = 1\n" + GOOD, "colour", ""),
        (READING % "scael = 2", "scael", ""),
        (READING % 'type = "int"', "type", ""),
        (BLOCK, "blocks", "add a reading"),
        (GOOD.replace("count = 2", "count = 126"), "count", "125"),
        (GOOD.replace("10", "65535"), "count", "past address 65535"),
        (GOOD.replace("pv_kw", "pv_w"), "pv_w", "did you mean 'pv_kw'"),
        (GOOD + '\nrequires = "battery_v"', "requires", "this block's readings"),
        (GOOD + GOOD.removeprefix("version = 1"), "pv_kw", "already given"),
        (BLOCK + 'readings.pv_kw = { address = 11, type = "u32" }', "address", "not within its block"),
        (BLOCK + "readings.pv_kw = { address = [10, 10] }", "address", "overlap"),
        (READING % "scale = 0", "scale", "must not be 0"),
        (READING % "scale = nan", "scale", ""),
        (READING % "mask = 0x10000", "mask", "wide enough"),
        (READING % "unknown = [70000]", "unknown", "can hold"),
        (READING % "codes = { on = 1 }", "codes", "not a whole number"),
        (READING % "codes = { 1 = 1 }, scale = 2", "codes", "cannot go with scale"),
        (READING % "otherwise = 0", "otherwise", "add codes"),
        ((READING % 'type = "f32"').replace("holding", "coil"), "type", "a bit has no type"),
        (LIMIT % "scale = 1", "charge_limit_a", "add max"),
        (LIMIT % "max = 700, scale = 0.01", "max", "655.35"),
        (LIMIT % "max = 50, step = 0.5", "step", "multiple of scale"),
        (LIMIT % "max = 50, no_limit = 0", "no_limit", "outside min to max"),
        (LIMIT % "max = 50, no_limit = -1", "no_limit", "from 0 to 65535"),
        (LIMIT % "max = 50, on = 1", "on", "takes no on"),
        ((LIMIT % "max = 50").replace("holding", "input"), "charge_limit_a", "holding block"),
        (LIMIT % "max = 50" + "\ncontrols.relay_1 = { address = 10 }", "address", "writes there too"),
        (BLOCK + "controls.relay_2 = { address = 10 }", "relay_2", "no gaps"),
        (BLOCK + "controls.battery_v = { address = 10 }", "battery_v", "unknown name"),
        (READING % 'when = { model = "a" }', "when", "not an option"),
        (READING % 'when = { model = "c" }' + CHOICE, "when", 'only be "a"'),
        (READING % 'when = { model = "b" }' + CHOICE, "blocks", "nothing to read"),
        (READING % 'scale_from = "model"' + CHOICE, "scale_from", "a number"),
        (GOOD + '\nunit_from = "model"' + CHOICE, "unit_from", "units"),
        (LIMIT % "max = 5" + '\nunit_from = "packs"' + UNITS, "unit_from", "most = 1"),
        (LIMIT % 'max = 5, max_from = "top"', "max_from", "keep one"),
        (GOOD + '\n[options]\ntop = { kind = "number", default = 9, min = 1, max = 5, about = "x" }', "default", "min"),
        (GOOD + "\nwrite_only = true", "write_only", "without readings"),
        (GOOD + "\nadds = true", "pv_kw", "no earlier block"),
        (LIMIT % "max = 5" + "\noptional = true", "optional", "move the controls"),
        ("apply_s = 60\n" + GOOD, "apply_s", "5"),
        (READING % "within = [5, 1]", "within", "lowest"),
        (READING % 'combine = "max"', "combine", "several"),
        (READING % "codes = { 1 = 1 }, above = 0", "above", "codes"),
        (READING % "valid = { address = 12 }", "valid", "not within its block"),
        ("byte_addresses = true\n" + GOOD.replace("address = 10", "address = 11"), "address", "not within its block"),
        (GOOD + PULSE, "pulse", "no relay to pulse"),
        (RELAYS + PULSE.replace("512", "9"), "address", "relay_1 writes there too"),
        (RELAYS + PULSE.replace("512", "65535"), "address", "past address 65535"),
        (RELAYS + PULSE.replace("100", "0xFF00"), "max_steps", "32"),
        (RELAYS + PULSE.replace("0.1", "0"), "step_s", "0.001"),
        (RELAYS + PULSE.replace("function = 5", "function = 16"), "function", "5"),
    ],
)
def test_a_bad_profile_is_refused_with_the_place_and_the_fix(own_profile, text, place, problem):
    with pytest.raises(InputError) as caught:
        own_profile(text)
    message = str(caught.value).partition("mine.toml")[2]
    assert place in message
    assert problem in message


@given(st.floats(allow_nan=False), st.sampled_from([0.1, 0.3, 1, 10]))
def test_a_limit_settles_on_the_step_below_and_reads_back_the_same(value, step):
    limit = Limit(Number(0), stored=True, scale=0.1, step=step, minimum=2, maximum=60)
    held = limit.settle(value)
    allowed = min(max(value, 2), 60)
    assert allowed - step < held <= allowed + 1e-8
    assert limit.settle(held) == held == limit.decode(limit.encode(value))


def test_a_limit_on_a_step_stays_there():
    limit = Limit(Number(0), stored=True, scale=0.1, step=0.1, minimum=0, maximum=60)
    assert [n for n in range(601) if limit.settle(n / 10) != n / 10] == []
    assert limit.settle(math.inf) == 60


@given(st.sampled_from(["u16", "s16", "u32", "s32"]), st.booleans(), st.sampled_from([0.01, -0.1]), st.data())
def test_a_reading_survives_its_registers(kind, low_word_first, scale, data):
    number = Number(0, kind, low_word_first)
    reading = Reading([number], scale, offset=-40)
    value, image = data.draw(st.integers(*number.bounds)) * scale - 40, {}
    reading.encode(value, image)
    assert reading.decode(image) == pytest.approx(value, abs=1e-6)
