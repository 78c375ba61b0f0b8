"""What a layout declares of its blocks."""

import gymnasium as gym
import numpy as np
import pytest

from mavp_gym import ConfigError
from mavp_gym.extend import POSITION, VELOCITY, Block, Layout


def test_every_block_of_a_shipped_environment_is_declared(env_id):
    layout = gym.make(env_id).unwrapped.layout
    for each in (layout, *layout.rows.values()):
        assert each.declared.keys() | each.rows.keys() == each.keys()
        triples = {name for name, block in each.declared.items() if block.shape == 3}
        vectors = triples - {"cable_lengths", "slacks"}  # these have a number for each of three drones
        assert all(each.declared[name].frame for name in vectors)


def test_the_declaration_decides_and_not_the_name():
    row = Layout(where=POSITION, valve_position=Block(3, "rad"))
    layout = Layout(drift=VELOCITY) | Layout(carts=(2, row))
    assert repr(layout) == "Layout(drift=3, carts=(2, Layout(where=3, valve_position=3)))"
    assert (layout.mirror("y") @ np.ones(15)).tolist() == [1, -1, 1, *[1, -1, 1, 1, 1, 1] * 2]
    assert (layout.points() @ [1, 2, 3]).tolist() == [0, 0, 0, *[1, 2, 3, 0, 0, 0] * 2]


@pytest.mark.parametrize("block", [2, Block(2, mirror={"y": "+-"}), Block(2, mirror={"x": "-++"})])
def test_a_block_without_a_rule_that_fits_cannot_be_mirrored(block):
    with pytest.raises(ConfigError, match="'tilt'"):
        Layout(tilt=block).mirror("x")


def test_nothing_is_inferred_from_the_name_of_an_undeclared_block():
    layout = Layout(count=(), cart_position=3)
    assert not layout.points().any()
    with pytest.raises(ConfigError, match="'cart_position' declares no rule"):
        layout.mirror("x")
