from importlib import import_module

import pytest

from tests.fuzz import targets


@pytest.mark.parametrize("name", targets())
def test_a_target_takes_its_seeds(name):
    target = import_module(f"tests.fuzz.{name}")
    assert target.SEEDS
    for seed in [b"", *target.SEEDS]:
        target.one_input(seed)
