"""What reactive people promise, beside a drone that hovers over its resting load."""

import gymnasium as gym
import numpy as np
import pytest

from mavp_gym.evaluation import run_episodes
from tests.mavp_gym.tasks.careful_pilot import CarefulPilot
from tests.mavp_gym.world.plain_geometry import from_above

PERIOD = 0.05
TWO_ROOMS = {
    "room": [9, 5, 3],
    "goal": [3.5, 1.5, 0],
    "n_humans": 8,
    "boxes": [
        {"center": [0, 1.525, 1.5], "size": [0.15, 1.95, 3]},
        {"center": [0, -1.525, 1.5], "size": [0.15, 1.95, 3]},
        {"center": [0, 0, 2.6], "size": [0.15, 1.1, 0.8]},
    ],
}
HALL = {"room": [8, 6, 3], "start": [0, 0, 0], "goal": [3, 2, 0]}


def watch(count, seconds, **keywords):
    """For each episode: its first snapshot, where its people were (steps x people x 3), and their records."""
    envs = gym.make_vec("MAVPCourier-v0", count, **keywords, autoreset_mode="Disabled")
    hover = envs.layout.view(envs.reset(seed=0)[0])["recent_actions"][:, 0]
    firsts = [envs.snapshot(row) for row in range(count)]
    obstacles = envs.simulator.obstacles
    places = []
    for _ in range(round(seconds / PERIOD)):
        assert not envs.step(hover)[2].any()
        places.append(obstacles["position"].copy())
    people = obstacles["present"] & obstacles["person"]
    paths = np.array(places)
    return [
        (first, paths[:, row, people[row]], obstacles[row, people[row]]) for row, first in enumerate(firsts)
    ]


def space(first, paths):
    """From each person to the drone's hull, at each step."""
    return np.linalg.norm((paths - first.quad_position)[..., :2], axis=2) - first.human_sizes[:, 0] / 2 - 0.2


def longest_stay(paths, inside):
    """The most seconds on end for which `inside` held for any one person."""
    run = np.zeros(paths.shape[1])
    longest = 0
    for now in inside:
        run = (run + PERIOD) * now
        longest = max(longest, run.max())
    return longest


@pytest.fixture(scope="module")
def buildings():
    return watch(150, 60)


def test_nobody_passes_through_a_wall_or_furniture(buildings):
    for first, paths, _ in buildings:
        radii = first.human_sizes[:, 0] / 2
        on_the_floor = first.boxes[:, 2] < 2
        apart = from_above(paths[::2].reshape(-1, 3), first)[:, on_the_floor].min(axis=1)
        assert (apart.reshape(-1, len(radii)) > radii).all()
        assert (np.abs(paths[..., :2]) + radii[:, None] < first.room[:2] / 2).all()
        assert np.linalg.norm(np.diff(paths, axis=0), axis=2).max() <= 1.45 * PERIOD + 1e-9


def test_nobody_walks_into_the_zone_of_a_drone_that_stands_still(buildings):
    least = [space(first, paths).min() for first, paths, _ in buildings]
    assert 0.4 - 1e-6 < min(least) < 0.6


def test_people_use_doorways_and_do_not_stay_in_them(buildings):
    passed = []
    for first, paths, _ in buildings:
        for lintel in first.boxes[first.boxes[:, 2] > 2]:
            inside = np.linalg.norm((paths - lintel)[..., :2], axis=2) < 0.6
            passed.append(inside.any())
            assert longest_stay(paths, inside) < 15
    assert len(passed) > 100 and np.mean(passed) > 0.95


def test_two_in_three_give_way_and_each_has_their_own_pace(buildings):
    people = np.concatenate([records for *_, records in buildings])
    delays = people["errand"]["reaction_time"]
    assert np.isfinite(delays).mean() == pytest.approx(2 / 3, abs=0.05)
    assert [delays.min(), delays[np.isfinite(delays)].max()] == pytest.approx([0.3, 0.8], abs=0.01)
    assert people["pace"].std() > 0.2
    assert {len(records) for *_, records in buildings} == set(range(2, 9))


@pytest.mark.parametrize("start", [[0, 0, 0], [-0.8, 0, 0]], ids=["in it", "before it"])
def test_a_crowd_whose_doorway_the_drone_blocks_turns_away(start):
    for first, paths, _ in watch(30, 60, **TWO_ROOMS, start=start):
        assert space(first, paths).min() > 0.4 - 1e-6
        assert (np.ptp(paths[-400:], axis=0).max(axis=1) > 0.5).all()


def test_those_who_give_way_leave_more_room_once_they_have_reacted():
    def paths_with(**people):
        return watch(40, 30, **HALL, n_humans=1, people=people)

    distracted = paths_with(give_way_chance=0)
    giving_way = paths_with(give_way_chance=1)
    near = [
        np.mean([space(first, paths) < 0.75 for first, paths, _ in each]) for each in (distracted, giving_way)
    ]
    assert near[1] < near[0] / 3

    # The same people part ways when the quicker of the two has reacted.
    def first_difference(these, those):
        pairs = zip(these, those, strict=True)
        return (
            min(np.flatnonzero((a[1] != b[1]).any(axis=(1, 2))).min(initial=999) for a, b in pairs) * PERIOD
        )

    never = paths_with(give_way_chance=1, reaction_time=1000)
    for delay in (0.3, 0.8):
        assert first_difference(never, paths_with(give_way_chance=1, reaction_time=delay)) == pytest.approx(
            delay, abs=0.06
        )


def test_the_distracted_stop_short_wait_and_go_round():
    people = {"give_way_chance": 0, "pause_chance": 0}
    went_round = []
    for first, paths, _ in watch(60, 60, **HALL, n_humans=1, people=people):
        speeds = np.linalg.norm(np.diff(paths[:, 0], axis=0), axis=1) / PERIOD
        stops = np.flatnonzero((speeds < 0.1) & (space(first, paths)[1:, 0] < 0.7))
        if len(stops) and stops[0] + 100 < len(paths):
            before, after = paths[[stops[0], stops[0] + 100], 0, :2] @ [1, 1j]
            went_round.append(abs(np.angle(after / before)) > 0.8)
    assert len(went_round) > 20 and np.mean(went_round) > 0.8


def test_a_walker_waits_before_the_drone_and_the_time_is_counted():
    walker = {"path": [[-3, 0], [3, 0]], "speed": 1, "size": [0.5, 0.5, 1.8]}
    ((first, paths, records),) = watch(1, 10, **HALL, walkers=[walker])
    assert space(first, paths)[-1, 0] == pytest.approx(0.6, abs=0.06)
    assert records["errand"]["time_lost"][0] == pytest.approx(10 - (paths[-1, 0, 0] + 3), abs=1e-3)


def test_people_lose_time_only_to_a_drone_in_their_way():
    def lost(path):
        walkers = [{"path": path, "speed": 0.5}]
        env = gym.make("MAVPCourier-v0", **HALL, walkers=walkers, time_limit=3)
        return run_episodes(env, CarefulPilot(env), [0])["time_lost_by_people"][0]

    assert lost([[-3, -2], [3, -2]]) == 0
    assert lost([[1.5, 1], [-3, -2]]) > 0.5
