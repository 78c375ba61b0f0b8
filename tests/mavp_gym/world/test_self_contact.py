"""Contact between a team's own parts, against distances between sampled points."""

import numpy as np
import pytest

from mavp_gym.compiled.uncompiled import uncompiled
from mavp_gym.vehicles.geometry import AIRFRAME, LOAD, Geometry
from mavp_gym.world.contact import CABLE_RADIUS
from mavp_gym.world.self_contact import EXACT_RANGE, sweep_itself

RADIUS = 0.07
HALF_HEIGHT = 0.02
BALL = 0.02


def team(*positions):
    """Drones, and then the load."""
    count = len(positions) - 1
    geometry = np.zeros(1, Geometry.dtype(n_bodies=count + 1, n_cables=count))
    bodies = geometry["bodies"][0]
    cables = geometry["cables"][0]
    bodies["position"] = positions
    bodies["kind"] = [AIRFRAME] * count + [LOAD]
    bodies["girth"][:-1] = RADIUS
    bodies["half_height"][:-1] = HALF_HEIGHT
    bodies["radius"][-1] = BALL
    cables["start"] = range(count)
    cables["end"] = count
    return geometry


@uncompiled
def sweep(now, before):
    return sweep_itself(now[0], before[0])


def from_cylinder(points, radius, half_height):
    across = np.maximum(np.linalg.norm(points[..., :2], axis=-1) - radius, 0)
    return np.hypot(across, np.maximum(np.abs(points[..., 2]) - half_height, 0)).min()


def test_the_clearance_is_the_least_distance_between_parts_that_are_not_joined():
    random = np.random.default_rng(0)
    near = 0
    for _ in range(60):
        *drones, load = positions = random.uniform(-0.3, 0.3, (4, 3))
        distances = []
        for i, drone in enumerate(drones):
            distances.append(from_cylinder(load - drone, RADIUS, HALF_HEIGHT) - BALL)
            for other in drones[:i] + drones[i + 1 :]:
                distances.append(from_cylinder(other - drone, 2 * RADIUS, 2 * HALF_HEIGHT))
                cable = np.linspace(other, load, 2000) - drone
                distances.append(from_cylinder(cable, RADIUS, HALF_HEIGHT) - CABLE_RADIUS)
        expected = max(min(distances), 0)
        found = sweep(team(*positions), team(*positions))[0]
        if expected < EXACT_RANGE:
            near += 1
            assert found == pytest.approx(expected, abs=5e-4)
        else:
            assert EXACT_RANGE <= found <= expected + 1e-9
    assert 20 < near < 60


def test_a_drone_that_crosses_a_cable_between_two_ticks_has_hit_it():
    before = team([0, 0, 2], [-0.2, 0.05, 1.5], [0, 0, 1])
    after = team([0, 0, 2], [0.2, 0.05, 1.5], [0, 0, 1])
    assert sweep(before, before)[0] > 0.1 and sweep(after, after)[0] > 0.1
    assert sweep(after, before) == (0, 1, 3)  # the first cable follows the three bodies


def test_a_fast_team_that_keeps_its_formation_touches_nothing():
    formation = np.array([[0.08, 0, 2], [-0.08, 0, 2], [0, 0, 1.5]])
    assert sweep(team(*np.add(formation, [1, 0, 0])), team(*formation))[0] > 0.005
