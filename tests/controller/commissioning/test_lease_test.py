"""The relay test of a leased output, against boards that treat a repeated pulse in different ways."""

from contextlib import ExitStack
from math import inf
from threading import Event

import pytest

from controller.commissioning import relay_test
from drivers.device import DeviceError
from tests.support.rigs import DUMP, Rig


@pytest.fixture
def plant(tmp_path, monkeypatch):
    with ExitStack() as stack:
        plant = Rig(tmp_path, stack, [("channel = 2 }", "channel = 2, lease_s = 60 }")])
        monkeypatch.setattr(relay_test, "monotonic", plant.clock.monotonic_s)
        yield plant


def run(plant, after_pulse=lambda count, before_s: None):
    said, answer, mocks = [], plant.mocks._board, plant.mocks

    class Winding(Event):
        def wait(self, seconds):
            plant.clock.now_s += seconds

    def board(request):
        before_s, reply = mocks.opens_s[DUMP], answer(request)
        if request[:2] == b"\x05\x02":
            mocks.opens_s[DUMP] = after_pulse(len(mocks.writes), before_s) or mocks.opens_s[DUMP]
        return reply

    mocks._board = board
    relay_test.prepare(plant.installation, "dump_load").run(Winding(), said.append)
    return " ".join(said)


def test_a_board_that_restarts_its_timer_passes_and_releases_by_itself(plant):
    assert "Released by the board itself" in run(plant)
    assert ([write.seconds for write in plant.mocks.writes], plant.mocks.closed(DUMP)) == ([3] * 5, False)


@pytest.mark.parametrize(
    ("after_pulse", "words"),
    [
        (lambda count, before_s: count > 1 and before_s, "dropped although"),  # it ignores a repeat
        (lambda count, before_s: count == 2 and -1, "dropped although"),  # a repeat releases it
        (lambda count, before_s: -1, "did not hold"),
        (lambda count, before_s: count > 1 and inf, "did not release"),  # a repeat cancels the timer
    ],
)
def test_any_other_board_fails_and_is_left_released(plant, after_pulse, words):
    with pytest.raises(DeviceError, match=words):
        run(plant, after_pulse)
    assert (plant.mocks.told(DUMP)[-1], plant.mocks.closed(DUMP)) == (0, False)


def test_a_lease_that_still_runs_must_end_first(plant):
    plant.mocks.opens_s[DUMP] = 30
    with pytest.raises(relay_test.Refused, match="Wait 60 s"):
        run(plant)
