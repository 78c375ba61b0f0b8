"""The cable and the surface, against energy, closed forms and a general optimiser. Nothing here is compiled."""

import functools

import casadi as ca
import numpy as np
import pytest
import scipy.optimize

from mavp_gym.vehicles import cable
from mavp_gym.vehicles.base import GRAVITY, UP, rk4

STEP = 0.0125
LENGTH = 0.75
FRICTION = 0.5
LOAD = 0.2  # kg
DRONE = 0.8  # kg


def particles(state):
    """The load and then each drone, from columns of position and velocity."""
    return [
        cable.Particle(body[:3], body[3:], DRONE if i else LOAD) for i, body in enumerate(ca.horzsplit(state))
    ]


def tethers(drones):
    return [cable.Tether(drone, LENGTH) for drone in drones]


@functools.cache
def stepper(count):
    """Point drones under given forces, over a surface at the height 0."""
    state = ca.SX.sym("x", 6, count + 1)
    forces = ca.SX.sym("f", 3, count)
    surface = cable.Surface(0, FRICTION)
    before, *drones = particles(state)
    airborne = 1 - cable.is_resting(before, surface)
    taut = [cable.is_taut(before, tether) * airborne for tether in tethers(drones)]
    free = [force / DRONE - GRAVITY * UP for force in ca.horzsplit(forces)]

    def flow(at):
        load, *drones = particles(at)
        on_load, on_drones = cable.accelerations(load, tethers(drones), taut, -GRAVITY * UP, free)
        return ca.vertcat(at[3:, :], ca.horzcat(on_load, *on_drones))

    load, *drones = particles(rk4(flow, state, STEP))
    load, drones, speed = cable.constrain(before, load, tethers(drones), surface)
    after = ca.horzcat(*(ca.vertcat(body.position, body.velocity) for body in (load, *drones)))
    return ca.Function("step", [state, forces], [after, speed])


def fly(bodies, forces, duration):
    """States (time x body x 6) and touch-down speeds, from a row of position and velocity for each body."""
    states = [np.array(bodies, float)]
    speeds = []
    for _ in range(round(duration / STEP)):
        after, speed = stepper(len(bodies) - 1)(states[-1].T, np.transpose(forces))
        states.append(after.full().T)
        speeds.append(float(speed))
    return np.array(states), np.array(speeds)


HOVER = [[0, 0, DRONE * GRAVITY]]


def test_a_dropped_load_lands_at_the_speed_of_free_fall_and_stays():
    states, speeds = fly([[0, 0, 0.3, 0, 0, 0], [0, 0, 0.6, 0, 0, 0]], HOVER, 1)
    assert speeds[speeds > 0] == pytest.approx([np.sqrt(2 * GRAVITY * 0.3)])
    assert np.abs(states[np.argmax(speeds) + 1 :, 0]).max() < 1e-12


def test_a_sliding_load_stops_where_coulomb_says():
    states, speeds = fly([[0, 0, 0, 0.9, 1.2, 0], [0.1, 0.1, 0.3, 0, 0, 0]], HOVER, 1)
    way = 1.5**2 / (2 * FRICTION * GRAVITY)
    assert states[-1, 0] == pytest.approx([0.6 * way, 0.8 * way, 0, 0, 0, 0], abs=3e-4)
    assert not speeds.any()


@pytest.mark.parametrize("share", [0.5, 0.99, 1.01, 2])
def test_the_load_lifts_off_when_the_tension_exceeds_its_weight(share):
    force = [[0, 0, (DRONE + share * LOAD) * GRAVITY]]
    states, _ = fly([[0, 0, 0, 0, 0, 0], [0, 0, LENGTH, 0, 0, 0]], force, 1)
    acceleration = max(share - 1, 0) * LOAD * GRAVITY / (LOAD + DRONE)
    assert states[-1, :, 2] == pytest.approx(np.array([0, LENGTH]) + acceleration / 2, abs=1e-9)


@pytest.mark.parametrize("share", [0.97, 1.03])
def test_a_slanted_cable_drags_the_load_once_it_leaves_the_friction_cone(share):
    along = np.array([np.sin(0.6), 0, np.cos(0.6)])
    least = FRICTION * LOAD * GRAVITY / (along[0] + FRICTION * along[2])
    states, _ = fly([np.zeros(6), np.r_[LENGTH * along, 0, 0, 0]], HOVER + share * least * along, 0.25)
    # Newton's laws along the floor and along the cable, with the tension eliminated.
    grip = along[0] + FRICTION * along[2]
    acceleration = max(share - 1, 0) * least * grip / (LOAD + DRONE * along[0] * grip)
    assert states[-1, 0, :3] == pytest.approx([acceleration * 0.25**2 / 2, 0, 0], rel=0.02, abs=1e-9)


def test_a_snap_lifts_a_resting_load_with_the_drones_momentum():
    states, _ = fly([np.zeros(6), [0, 0, LENGTH - 0.005, 0, 0, 1]], HOVER, STEP)
    shared = (DRONE * 1 - LOAD * GRAVITY * STEP) / (DRONE + LOAD)
    assert states[-1, :, 5] == pytest.approx([shared, shared])


@pytest.mark.parametrize(("count", "thrust"), [(1, DRONE * GRAVITY), (1, 0), (2, 0), (3, 0)])
def test_energy_never_rises_through_slack_snaps_and_landings(count, thrust):
    random = np.random.default_rng(count)
    landings = 0
    masses = np.array([LOAD] + [DRONE] * count)
    weights = masses * GRAVITY - np.array([0] + [thrust] * count)  # a constant thrust has a potential too
    for _ in range(12):
        bodies = random.uniform(-1, 1, (count + 1, 6)) * [0.2, 0.2, 0.2, 2, 2, 2]
        bodies[:, 2] += [0.2] + [0.45] * count
        bodies[1:, 5] += 2 * (thrust == 0)
        states, speeds = fly(bodies, [[0, 0, thrust]] * count, 1.2)
        # A flight ends where a drone passes through the floor.
        states = states[np.logical_and.accumulate(states[:, 1:, 2].min(axis=1) > 0)]
        energy = (states[..., 3:] ** 2).sum(axis=2) @ masses / 2 + states[..., 2] @ weights
        spans = np.linalg.norm(states[:, 1:, :3] - states[:, :1, :3], axis=2)
        assert np.diff(energy).max() < 1e-5 * energy[0]
        assert energy[-1] < energy[0] + 1e-9
        assert states[:, 0, 2].min() > -1e-12
        assert spans.max() < LENGTH + 0.005
        landings += speeds.any()
    assert landings >= 3


@pytest.mark.parametrize("count", [1, 2, 3, 4])
def test_tensions_are_those_of_gausss_principle(count):
    random = np.random.default_rng(count)
    slack = 0
    for _ in range(25):
        directions = random.normal(size=(count, 3)) * [1, 1, 0.3] + [0, 0, 1]
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        free = random.normal(size=(count, 3)) * 8 - [0, 0, 4]
        drones = [cable.Particle(ca.DM(LENGTH * each), ca.DM.zeros(3), DRONE) for each in directions]
        load = cable.Particle(ca.DM.zeros(3), ca.DM.zeros(3), LOAD)
        found = cable.accelerations(load, tethers(drones), [1] * count, -GRAVITY * UP, list(map(ca.DM, free)))
        # The dual problem is a least-squares one in tensions that are not negative.
        coupling = directions @ directions.T / LOAD + np.eye(count) / DRONE
        stretch = (directions * (free + GRAVITY * np.eye(3)[2])).sum(axis=1)
        root = np.linalg.cholesky(coupling)
        tensions = scipy.optimize.nnls(root.T, np.linalg.solve(root, stretch))[0]
        assert found[0].full().ravel() == pytest.approx(tensions @ directions / LOAD - [0, 0, GRAVITY])
        pulled = free - tensions[:, None] * directions / DRONE
        assert np.array([each.elements() for each in found[1]]) == pytest.approx(pulled)
        slack += (tensions == 0).any()
    assert 0 < slack < 25
