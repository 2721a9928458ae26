"""What the step is told about outputs that did not reach their devices."""

from tests.support.mocks import SOC
from tests.support.rigs import THREE_WIRE

RUN = "output:generator_run"


def unreached(plant):
    return plant.daemon.latest.state.unreached


def test_a_silent_board_leaves_all_its_outputs_unreached_until_it_answers(rig):
    plant = rig()
    plant.start()
    plant.mocks.silent = {"board"}
    plant.run(0)
    assert unreached(plant) == {RUN, "output:dump_load", "output:shed:fans"}
    plant.mocks.silent = set()
    plant.run(1)
    assert unreached(plant) == set()


def test_a_write_that_is_pending_or_on_its_way_is_not_unreached(rig):
    plant, seen = rig(), []
    plant.registers[SOC] = 33
    plant.start()
    answer = plant.mocks._board
    plant.mocks._board = lambda request: seen.append(plant.daemon.tick().state.unreached) or answer(request)
    plant.until("loaded")
    assert set(seen) == {frozenset()}


def test_a_write_that_does_not_stick_is_unreached_until_it_does(rig):
    plant = rig()
    plant.registers[SOC], plant.mocks.deaf = 33, {"board"}
    plant.start()
    plant.until("starting")
    plant.run(0)
    assert unreached(plant) == {RUN}
    plant.mocks.deaf = set()
    plant.run(0.3)
    assert unreached(plant) == set()


def test_a_refused_crank_is_unreached(rig):
    plant = rig(*THREE_WIRE)
    plant.registers[SOC], plant.mocks.generator_running = 33, False
    answer = plant.mocks._board
    plant.mocks._board = lambda request: b"\x85\x02" if request[:3] == b"\x05\x02\x04" else answer(request)
    plant.start()
    plant.until("starting")
    for seconds in (1, 4):  # during the crank, and after its end
        assert plant.run(seconds)["generator"]["state"] == "starting"
        assert unreached(plant) == {"output:generator_crank"}
    plant.mocks._board = answer
    plant.until("retrying")
    plant.until("starting")
    assert (plant.run(5)["generator"]["state"], unreached(plant)) == ("starting", set())


def test_an_observer_has_no_unreached_output(rig):
    plant = rig()
    plant.mocks.silent = {"board"}
    plant.start(observe=True)
    assert plant.run(0)["devices"]["relays"]["problem"]
    assert unreached(plant) == set()
