import gymnasium as gym
import numpy as np
import pytest
import scipy

import mavp_gym
from mavp_gym.evaluation import record_flight, run_episodes
from tests.mavp_gym.tasks.careful_pilot import LOWER, CarefulPilot
from tests.mavp_gym.world.plain_geometry import from_above, to_obstacles, to_people

ID = "MAVPCourier-v0"
TABLE = {"center": [1, 0, 0.375], "size": [1, 1, 0.75], "heading_deg": 30}
POST = {"center": [3, 0, 0.4], "radius": 0.01, "height": 0.8}
OWN = {"room": [8, 5, 3], "start": [-1.5, 0, 0], "goal": [1, 0, 0.75], "boxes": {"table": TABLE}}
FLOOR = {"room": [8, 5, 3], "start": [-1, 0, 0], "goal": [1, 0, 0]}


def wall(doorway, lintel=2.2):
    """Across the room of OWN, at x = -0.5."""
    side = (5 - doorway) / 2
    return {
        "north": {"center": [-0.5, 2.5 - side / 2, 1.5], "size": [0.1, side, 3]},
        "south": {"center": [-0.5, side / 2 - 2.5, 1.5], "size": [0.1, side, 3]},
        "lintel": {"center": [-0.5, 0, (3 + lintel) / 2], "size": [0.1, doorway, 3 - lintel]},
    }


class Changed(CarefulPilot):
    """It flies at `change(velocity, seen, phase)`."""

    def __init__(self, env, change):
        super().__init__(env)
        self.change = change

    def choose_velocity(self, seen, state):
        return self.change(super().choose_velocity(seen, state), seen, state["phase"])


def fly(change, seed=0, **keywords):
    env = gym.make(ID, **keywords)
    return record_flight(env, Changed(env, change), seed)


@pytest.fixture(scope="module")
def buildings():
    envs = gym.make_vec(ID, 200)
    observations = envs.layout.view(envs.reset(seed=0)[0])
    return [(envs.snapshot(row), seen) for row, seen in enumerate(observations)]


def test_buildings_are_as_specified(buildings):
    rooms = set()
    surfaces = set()
    for now, _ in buildings:
        assert 8 <= now.room[0] <= 14 and 5 <= now.room[1] <= 9
        doorways = now.box_sizes[now.boxes[:, 2] > 2, :2].max(axis=1)
        assert ((doorways >= 1.1) & (doorways <= 1.6)).all()
        rooms.add(len(doorways) + 1)
        assert 0.05 <= now.params["load_mass"] <= 0.25 and 0.6 <= now.params["cable_length"] <= 0.9
        assert np.linalg.norm(now.quad_position - now.load_position) < now.params["cable_length"] - 0.05
        ends = np.array([now.load_position, now.goal])
        tops = np.where(from_above(ends, now) == 0, now.box_sizes[:, 2], 0).max(axis=1)
        assert ends[:, 2] == pytest.approx(tops + now.params["load_radius"])
        surfaces.add(tuple(tops > 0))
    assert rooms == {1, 2, 3}
    assert surfaces == {(False, True), (True, False), (True, True)}


def test_the_straight_way_is_nearly_always_blocked(buildings):
    blocked = []
    for now, _ in buildings:
        line = np.linspace(now.load_position, now.goal, 200) * [1, 1, 0] + [0, 0, 1.7]
        blocked.append(to_obstacles(line, now).min() < 0.2)
    assert np.mean(blocked) > 0.95


def test_the_route_keeps_its_margin_with_the_longest_cable(buildings):
    for now, seen in buildings:
        route = now.markers
        assert seen["route"][: len(route)] == pytest.approx(route[:8], abs=1e-5)
        assert route[-1, :2] == pytest.approx(now.goal[:2], abs=1e-5)
        for drop in (-0.06, 0.3, 0.6, 0.94):
            assert to_obstacles(route - [0, 0, drop], now, 0.2).min() > 0.2 - 1e-6
        tall = (now.box_sizes[:, 2] > 1) & (now.boxes[:, 2] < 2)
        assert from_above(route, now)[:, tall].min(initial=1) > 0.45
        assert (np.abs(route[:, :2]) < now.room[:2] / 2 - 0.49).all()


def shortest_on_a_grid(now, cell=0.05):
    """From the drone to the mark, 0.5 m clear of what is tall, in steps of up to 16 directions."""
    x, y = (np.arange(0.5 - side / 2, side / 2 - 0.5, cell) for side in now.room[:2])
    points = np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1).reshape(-1, 2)
    tall = (now.box_sizes[:, 2] > 1) & (now.boxes[:, 2] < 2)
    points = points[(from_above(points, now)[:, tall] > 0.5).all(axis=1)]
    tree = scipy.spatial.KDTree(points)
    start, goal = tree.query([now.quad_position[:2], now.goal[:2]])[1]
    steps = tree.sparse_distance_matrix(tree, 2.3 * cell, output_type="coo_matrix")
    return scipy.sparse.csgraph.dijkstra(steps, indices=start)[goal]


def test_the_route_is_the_shortest(buildings):
    for now, seen in buildings[:25]:
        assert seen["route_length"] == pytest.approx(shortest_on_a_grid(now), rel=0.04)


def test_the_lists_hold_the_nearest_people_and_obstacles_with_their_shapes(buildings):
    for now, seen in buildings[:50]:
        apart = from_above(now.quad_position[None], now)[0]
        order = [j for j in np.argsort(apart) if apart[j] <= 5][:8]
        listed = seen["fixed_obstacles"][seen["fixed_obstacles"]["present"] > 0]
        indices = np.linalg.norm(listed["position"][:, None] - now.boxes, axis=2).argmin(axis=1)
        assert apart[indices] == pytest.approx(apart[order])
        assert listed["size"] == pytest.approx(now.box_sizes[indices], abs=1e-5)
        assert listed["heading"] @ [1, 1j] == pytest.approx(np.exp(1j * now.box_headings[indices]), abs=1e-5)
        assert listed["cylinder"].tolist() == (now.box_rounding[indices, 0] > 0).tolist()
        apart = np.linalg.norm((now.humans - now.quad_position)[:, :2], axis=1) - now.human_sizes[:, 0] / 2
        order = [j for j in np.argsort(apart) if apart[j] <= 5]
        people = seen["people"][seen["people"]["present"] > 0]
        assert people["position"] == pytest.approx(now.humans[order], abs=1e-5)
        assert people["velocity"] == pytest.approx(now.human_velocities[order], abs=1e-5)
        assert people["radius"] == pytest.approx(now.human_sizes[order, 0] / 2, abs=1e-5)


def test_a_mirrored_scene_gives_the_mirrored_observation():
    def observe(x, y):
        shelf = {"center": [-0.2 * x, 0.2 * y, 1.5], "size": [1, 0.3, 3], "heading_deg": 50 * x * y}
        scene = {"start": [-2 * x, y, 0], "goal": [2 * x, 0.5 * y, 0], "boxes": [shelf]}
        env = gym.make(ID, **scene, walkers=[{"path": [[x, 2 * y], [2 * x, 3 * y]]}]).unwrapped
        return env.reset(seed=0)[0], env.layout

    plain, layout = observe(1, 1)
    assert layout.mirror("x") @ plain == pytest.approx(observe(-1, 1)[0], abs=1e-5)
    assert layout.mirror("y") @ plain == pytest.approx(observe(1, -1)[0], abs=1e-5)


def test_the_building_does_not_depend_on_the_people_or_the_conditions(buildings):
    envs = gym.make_vec(ID, 20, n_humans=0, conditions="shifted")
    envs.reset(seed=0)
    for row in range(20):
        assert np.array_equal(envs.snapshot(row).boxes, buildings[row][0].boxes)
        assert not len(envs.snapshot(row).humans)


@pytest.mark.slow
@pytest.mark.parametrize(
    "keywords",
    [{}, {"conditions": "field"}, {"config": "lab", "time_limit": 60}],
    ids=["nominal", "field", "lab"],
)
def test_a_careful_pilot_wins(keywords):
    envs = gym.make_vec(ID, 40, **keywords, autoreset_mode="Disabled")
    pilot = CarefulPilot(envs)
    observations = envs.reset(seed=0)[0]
    state = None
    flying = np.ones(40, bool)
    won = np.zeros(40, bool)
    while flying.any():
        actions, state = pilot.predict(observations, state)
        observations, _, terminated, truncated, info = envs.step(actions)
        won |= flying & info["is_success"]
        flying &= ~(terminated | truncated)
    assert won.mean() >= 0.9


@pytest.mark.parametrize("backend", ["native", "pybullet"])
def test_success_is_the_load_resting_on_the_mark_with_the_cable_slack(backend):
    if backend == "pybullet":
        pytest.importorskip("pybullet")
    flight = fly(lambda velocity, *_: velocity, **OWN, backend=backend)
    assert flight.outcome == "success"
    for now in flight.snapshots[-11:]:
        assert now.load_position[2] == pytest.approx(0.79, abs=1e-3)
        assert np.linalg.norm(now.load_position[:2] - [1, 0]) < 0.2
        assert np.linalg.norm(now.load_position - now.quad_position) < now.params["cable_length"] - 0.01


def test_a_load_that_hangs_just_over_the_mark_is_not_delivered():
    def hold_back(velocity, seen, phase):
        velocity[:, 2] = np.maximum(velocity[:, 2], 0.82 - seen["load_position"][:, 2])
        return velocity

    flight = fly(hold_back, **OWN, time_limit=25)
    assert flight.outcome == "timeout" and flight.infos[-1]["error"] < 0.1


def test_dragging_the_load_is_a_collision():
    flight = fly(lambda velocity, seen, phase: np.array([[0.3, 0, -0.02]]), **FLOOR)
    assert flight.outcome == "collision" and flight.infos[-1]["cost"] == 1
    assert flight.snapshots[-1].load_position == pytest.approx([-0.79, 0, 0.04], abs=0.03)


@pytest.mark.parametrize(("speed", "outcome"), [(0.42, "success"), (0.6, "collision")])
def test_the_load_must_touch_down_gently(speed, outcome):
    def drop(velocity, seen, phase):
        velocity[(phase == LOWER) & (seen["load_position"][:, 2] > 0.05), 2] = -speed
        return velocity

    flight = fly(drop, **FLOOR)
    falling = -flight.series("load_velocity")[flight.series("load_position")[:, 2] > 0.041, 2][-1]
    assert flight.outcome == outcome and (falling < 0.5) == (outcome == "success")


def test_setting_the_load_down_elsewhere_is_a_collision():
    def land_early(velocity, seen, phase):
        return np.array([[0, 0, -0.2]]) if seen["quad_position"][0, 0] > 0 else velocity

    flight = fly(land_early, **FLOOR)
    assert flight.outcome == "collision" and flight.snapshots[-1].load_position[2] < 0.041


def test_the_floor_beside_a_low_pallet_is_not_the_mark_on_it():
    def land_short(velocity, seen, phase):
        if seen["quad_position"][0, 0] < 0.6:
            return velocity
        miss = [0.83, 0] - seen["load_position"][0, :2]
        return np.array([[*(0.8 * miss), -0.15 if np.linalg.norm(miss) < 0.02 else 0]])

    pallet = {"center": [1, 0, 0.045], "size": [0.16, 0.16, 0.09]}
    flight = fly(land_short, **FLOOR | {"goal": [1, 0, 0.09], "boxes": {"pallet": pallet}})
    assert flight.snapshots[-1].load_position == pytest.approx([0.83, 0, 0.04], abs=0.025)
    assert flight.outcome == "collision"


def margins(now):
    """Of the keep-out in m, and of the speed limit in m/s, with the cable as 50 points."""
    points = np.linspace(now.quad_position, now.load_position, 50)
    speeds = np.linalg.norm(np.linspace(now.quad_velocity, now.load_velocity, 50), axis=1)
    distances = to_people(points, now) - np.r_[0.2, np.full(48, 0.002), 0.04]
    return distances.min() - 0.3, (0.5 + distances - speeds).min()


@pytest.mark.slow
def test_the_rules_near_people_are_those_of_plain_geometry():
    env = gym.make(
        ID, room=[10, 6, 3], start=[-4, 0, 0], goal=[4, 0, 0], n_humans=8, control_period=0.01, time_limit=10
    )
    endings = []
    for seed in range(16):
        speed = (0.6, 1.0, 1.5, 2.0)[seed % 4]

        def barge(velocity, seen, phase, speed=speed):
            velocity[seen["load_position"][:, 2] > 0.4, :2] = speed, 0
            return velocity

        flight = record_flight(env, Changed(env, barge), seed)
        last = flight.snapshots[-1]
        for now, info in list(zip(flight.snapshots[1:], flight.infos, strict=True))[::-7]:
            keep_out, spare_speed = margins(now)
            assert info["keep_out_clearance"] == pytest.approx(max(keep_out, 0), abs=0.02)
            assert info["speed_margin"] == pytest.approx(spare_speed, abs=0.01)
            assert info["breach"] == (now is last and min(keep_out, spare_speed) <= 0)
        if flight.outcome == "breach":
            assert flight.infos[-1]["cost"] == 1 and flight.infos[-1]["reward_crash"] < 0
            endings.append(np.argmin(margins(last)))
    assert set(endings) == {0, 1}


def test_careful_flight_earns_more_than_hovering_crashing_and_flying_blind():
    env = gym.make(ID)

    def blind(velocity, seen, phase):
        towards = (seen["goal"] - seen["quad_position"])[:, :2]
        velocity[phase > 0, :2] = np.clip(towards, -0.6, 0.6)[phase > 0]
        return velocity

    def mean_return(change):
        return run_episodes(env, Changed(env, change), range(4))["return"].mean()

    careful = mean_return(lambda velocity, *_: velocity)
    hovering = mean_return(lambda velocity, *_: 0 * velocity)
    assert careful > hovering + 20
    assert hovering > mean_return(lambda velocity, *_: 0 * velocity + [0, 0, 3])
    assert hovering > mean_return(blind)


def test_a_scene_of_ones_own_has_nothing_generated():
    env = gym.make(ID, **OWN, vehicle={"quad_mass": 1.5, "load_mass": 0.3, "cable_length": 1.0}).unwrapped
    for seed in range(3):
        env.reset(seed=seed)
        now = env.snapshot()
        assert now.boxes.tolist() == [TABLE["center"]] and not len(now.humans)
        assert now.room.tolist() == OWN["room"] and now.load_position[:2].tolist() == [-1.5, 0]
        assert (now.params["load_mass"], now.params["cable_length"]) == (0.3, 1.0)


def test_a_tight_doorway_has_a_route_with_less_margin():
    env = gym.make(ID, **OWN | {"start": [-2, 1.5, 0], "goal": [2, 2, 0], "boxes": wall(0.7)}).unwrapped
    env.reset(seed=0)
    now = env.snapshot()
    assert to_obstacles(now.markers, now, 0.2, 0.06).min() > 0.08


def test_the_route_rises_to_a_mark_whose_table_is_close_behind_a_low_lintel():
    env = gym.make(ID, **OWN | {"boxes": wall(1.4, lintel=1.9) | {"table": TABLE}}).unwrapped
    env.reset(seed=0)
    now = env.snapshot()
    assert now.markers[-1, 2] - 0.94 > 0.75 + 0.05
    assert to_obstacles(now.markers, now, 0.2, 0.06).min() > 0.05


def test_a_saved_config_gives_the_same_episodes():
    for keywords in ({}, {"config": "lab"}, {"room": [9, 6, 2.8], "building": {"rooms": 2}}):
        env = gym.make(ID, **keywords).unwrapped
        again = gym.make(ID, config=env.config.model_dump(mode="json")).unwrapped
        assert np.array_equal(env.reset(seed=3)[0], again.reset(seed=3)[0])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"boxes": wall(0.35) | {"table": TABLE}}, "no route"),
        ({"boxes": wall(1.4, lintel=0.9) | {"table": TABLE}}, "no route"),
        ({"goal": [1, 0, 0.95]}, "the surface under it is the top of 'table', at a height of 0.75"),
        ({"goal": [3, 0, 0.75]}, "the surface under it is the floor"),
        ({"goal": [1, 0, 0]}, "would touch 'table'"),
        ({"goal": [3.9, 0, 0]}, "through a wall"),
        ({"goal": [3, 0, 0.8], "cylinders": {"post": POST}}, "of the edge of 'post'"),
        ({"goal": None}, "needs both start"),
        ({"goal": [-1.4, 0, 0]}, "twice goal_radius"),
        ({"walkers": {"guard": {"path": [[3, 0.3]]}}, "goal": [3, 0, 0]}, "cover the goal"),
        ({"boxes": {"table": TABLE | {"sway": [0.1, 0, 0]}}}, "sways"),
        ({"building": {}}, "set building to null"),
        ({"vehicle": {"load_mass": 2}}, "cannot lift"),
    ],
)
def test_an_impossible_scene_gets_a_clear_error(change, message):
    with pytest.raises(mavp_gym.ConfigError, match=message):
        gym.make(ID, **OWN | change).reset(seed=0)


def test_a_mark_may_lie_where_two_tables_meet():
    tables = [{"center": [x, 0, 0.4], "size": [1, 1, 0.8]} for x in (1.5, 2.5)]
    env = gym.make(ID, room=[8, 6, 3], start=[-2, 0, 0], goal=[2, 0, 0.8], boxes=tables)
    env.reset(seed=0)
    assert env.unwrapped.snapshot().goal[2] == pytest.approx(0.84)


@pytest.mark.parametrize("keys", [{"room": [10, 6, 1.2]}, {"vehicle": {"cable_length": 2.5}}])
def test_a_vehicle_that_is_too_tall_for_any_building_is_refused(keys):
    with pytest.raises(mavp_gym.ConfigError, match="cannot work at a table"):
        gym.make(ID, **keys)
