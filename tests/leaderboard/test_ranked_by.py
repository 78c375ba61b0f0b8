"""The task, and not a reward weight, decides whether results are ranked by time or by error."""

import pytest

from mavp_gym.jobs import open_runner
from tests.leaderboard.test_leaderboard import SUITE, check, score

pytestmark = pytest.mark.slow


def test_a_reward_weight_does_not_select_the_figure_and_an_edit_shows(tmp_path):
    with open_runner(1) as runner:
        for env, weight, by_error in [("MAVPHumans-v0", 1, False), ("MAVPCircle-v0", 0, True)]:
            config = {"time_limit": 0.2, "reward": {"tracking": weight}}
            suite = SUITE | {"environments": [{"env": env, "config": config}]}
            (result,) = score(runner, tmp_path / env, ["hover"], ["calm"], 2, suite).values()
            assert (result.follows, result.inconsistencies()) == (by_error, [])
        edited = result.model_copy(update={"ranked_by": "time_to_goal"}).sealed()
        assert check(runner, edited, "hover").problems == [
            "it is ranked by time_to_goal, and its task by error"
        ]
