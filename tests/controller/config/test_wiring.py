"""Which devices may share a line, and which is trusted for what."""

import pytest

from controller.config.site_file import load_site
from drivers.files import InputError

PLANT = '[site]\nname = "x"\n[battery]\ncapacity_kwh = 10\n[inverter]\nrated_kw = 5\n'


def load(folder, *devices):
    """Each device is its profile, its port and any further lines."""
    entries = (
        f'[[devices]]\nname = "d{n}"\nprofile = "{profile}"\nconnection = "serial://{port}"\n{more}\n'
        for n, (profile, port, more) in enumerate(devices)
    )
    (folder / "site.toml").write_text(PLANT + "".join(entries))
    return load_site(folder / "site.toml").site


@pytest.mark.parametrize(
    ("devices", "words"),
    [
        ([("jbd", "a", ""), ("jbd", "a", "unit = 2")], "to itself"),
        ([("pylontech", "a", ""), ("epever", "a", "")], "another protocol"),
        ([("pylontech", "a", "options = { packs = 3 }"), ("pylontech", "a", "unit = 4")], "already unit 4"),
        ([("ve-direct", "a", ""), ("epever", "b", "")], 'kind = "mppt"'),
        ([("pylontech", "a", "options = { paks = 3 }")], "are: packs"),
        ([("ds18b20", "a", "")], "Use w1://"),
    ],
)
def test_what_cannot_work_is_refused(tmp_path, devices, words):
    with pytest.raises(InputError, match=words):
        load(tmp_path, *devices)


def test_two_stacks_with_their_own_addresses_share_a_line(tmp_path):
    site = load(tmp_path, ("pylontech", "a", "options = { packs = 3 }"), ("pylontech", "a", "unit = 5"))
    assert len(site.devices) == 2


def test_the_bms_is_trusted_before_the_inverter_and_chargers_add_up(tmp_path):
    site = load(tmp_path, ("voltronic", "a", ""), ("jbd", "b", ""), ("ve-direct", "c", 'options = { kind = "mppt" }'))
    assert site.sources["battery_a"] == ("d1", "d0")
    assert site.sources["pv_kw"] == (("d0", "d2"),)


def test_a_crank_too_short_for_the_boards_timer_is_refused(tmp_path):
    wiring = '[generator]\nrated_kw = 5\ncrank_s = 1\n[outputs]\ngenerator_crank = { device = "d0", channel = 1 }'
    with pytest.raises(InputError, match="at least 2"):
        load(tmp_path, ("r421a08", "a", wiring))
