"""The tables themselves. test_generator.py drives them through the step."""

from controller.core.generator.state_machine import OUTSIDE_RULES, RULES
from controller.core.generator.states import GeneratorState

ALL_RULES = {rule for rules in RULES.values() for rule in rules}


def reachable_from(state):
    found, waiting = set(), [state]
    while waiting:
        ahead = {rule.to for rule in RULES[waiting.pop()]} - found
        found |= ahead
        waiting += ahead
    return found


def test_each_rule_has_its_own_id():
    ids = [rule.id for rule in (*ALL_RULES, *OUTSIDE_RULES)]
    assert len(ids) == len(set(ids))


def test_each_guard_has_one_line_for_the_manual():
    assert [rule.id for rule in ALL_RULES if len((rule.guard.__doc__ or "").splitlines()) != 1] == []


def test_no_state_is_a_dead_end():
    for state in GeneratorState:
        assert reachable_from(state) == set(GeneratorState)
