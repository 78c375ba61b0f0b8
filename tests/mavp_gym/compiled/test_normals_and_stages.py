import casadi as ca
import numpy as np

from mavp_gym.compiled.cache import load_kernel
from mavp_gym.compiled.normals import finish_normals, local_normals, queue_normals
from mavp_gym.compiled.operations import LANES
from mavp_gym.compiled.records import Stream
from mavp_gym.compiled.rng import normal
from mavp_gym.compiled.stages import MOST_BLOCKS, translate_stages
from mavp_gym.vehicles.bebop import Bebop

COUNT = 1001  # which leaves spare lanes
new_normals = local_normals(COUNT)


def draw_both_ways(streams, together, apart):
    normals = new_normals()
    queue_normals(normals, 0, 3, streams[0])
    queue_normals(normals, 3, COUNT - 3, streams[0])
    finish_normals(normals, COUNT)
    for i in range(COUNT):
        together[i] = normals.values[i]
        apart[i] = normal(streams[1])


def test_normals_drawn_together_are_those_drawn_one_by_one():
    streams = np.zeros(2, Stream.dtype())
    together, apart = np.zeros((2, COUNT))
    draw = load_kernel("a test of normals", draw_both_ways, streams, together, apart)
    for _ in range(100):
        draw(streams, together, apart)
        np.testing.assert_allclose(together, apart, rtol=1e-9)
        assert streams[0] == streams[1]


def test_stages_agree_with_casadi_in_any_lane_of_any_block():
    bebop = Bebop()
    state, *others = bebop.step_symbols()
    common = ca.vertcat(*others)
    after = bebop.step(state, *others)
    advance = translate_stages("step", state, common, after)

    def run(blocks, count, matrix):
        advance(blocks, count, matrix)

    random = np.random.default_rng(0)
    before = random.uniform(-0.3, 0.3, (MOST_BLOCKS, state.numel(), LANES))
    matrix = random.uniform(0.02, 0.05, (common.numel(), LANES))
    before[1, :, 5] = before[0, :, 0]
    matrix[:, 5] = matrix[:, 0]
    blocks = before.copy()
    load_kernel("a test of stages", run, blocks, 0, matrix)(blocks, MOST_BLOCKS - 1, matrix)
    function = ca.Function("step", [state, common], [after]).map(LANES)
    for block, start in zip(blocks[:-1], before, strict=False):
        np.testing.assert_allclose(block, function(start, matrix).full(), rtol=1e-10, atol=1e-12)
    np.testing.assert_array_equal(blocks[-1], before[-1])
    np.testing.assert_array_equal(blocks[1, :, 5], blocks[0, :, 0])
