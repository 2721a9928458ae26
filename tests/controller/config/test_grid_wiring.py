"""The grid input, from the site file to its relay."""

import pytest

from controller.commissioning.review import review
from controller.config.site_file import load_site
from controller.core.generator.status import GeneratorStatus
from controller.core.inputs.power_balance import PowerBalance
from controller.core.restart import GRID_CONTACT
from controller.core.values import Commands
from controller.runtime.setpoints import contacts, exit_setpoints, setpoints
from drivers.files import InputError

SITE = """
site = { name = "x" }
battery = { capacity_kwh = 10 }
inverter = { rated_kw = 5 }
grid = {}
outputs = { grid_input = { device = "relays", channel = 2 } }
devices = [
    { name = "relays", profile = "waveshare-relay", connection = "serial://a" },
    { name = "meter", profile = "eastron", connection = "serial://b", options = { meters = "grid" } },
]
"""


def load(folder, text):
    (folder / "site.toml").write_text(text)
    return load_site(folder / "site.toml")


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (("grid = {}", ""), r"no \[grid\]"),
        (('"grid" }', '"load" }'), "needs the grid's voltage"),
        (("grid = {}", "grid = { low_v = 270 }"), "not below high_v, 260 V"),
        (("grid = {}", "grid = { keep_pct = 20 }"), "between 40 and 100 %"),
    ],
)
def test_what_cannot_work_is_refused(tmp_path, edit, words):
    with pytest.raises(InputError, match=words):
        load(tmp_path, SITE.replace(*edit))


def test_a_meter_on_the_utility_side_goes_before_an_inverter_behind_the_contactor(tmp_path):
    def warnings(text):
        return str(review(load(tmp_path, text)))

    inverter = '{ name = "hybrid", profile = "deye", connection = "serial://c", options = { ac_input = "grid" } },'
    both = SITE.replace("devices = [", f"devices = [{inverter}")
    assert load(tmp_path, both).site.sources["grid_v"] == ("meter", "hybrid")
    assert "never see the grid return" not in warnings(both)
    assert "never see the grid return" in warnings(both.replace('meters = "grid"', 'meters = "load"'))


def test_a_window_that_leaves_out_the_inverter_s_voltage_is_warned_of(tmp_path):
    narrow = SITE.replace("grid = {}", "grid = { low_v = 100, high_v = 130 }")
    assert "own 230 V" in str(review(load(tmp_path, narrow)))
    assert "leaves out" not in str(review(load(tmp_path, narrow.replace("rated_kw = 5", "rated_kw = 5, ac_v = 120"))))


def test_the_relay_is_driven_read_and_left_closed_at_exit(tmp_path):
    installation, relay = load(tmp_path, SITE), ("relays", "relay_2")
    site, wires = installation.site, installation.wiring.wires
    opened = Commands(generator_kw=0, charge_limit_a=0, grid_input=False)
    assert setpoints(site, wires, opened, PowerBalance(), 0)[relay].value == 0
    assert exit_setpoints(site, wires, GeneratorStatus())[relay].value == 1
    assert contacts(wires, {relay: 1}) == {GRID_CONTACT: 1}
    assert "connected" in wires[0].kind.if_energised
