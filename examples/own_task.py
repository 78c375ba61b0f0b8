"""Your own task and its expert: catch up with a moving cart, and hold the load over its basket. From this folder:

PYTHONPATH=. mavp eval --env own_task:Cart-v0 --policy nmpc --policy hover --episodes 20 --set max_speed=0.4
"""

import casadi as ca

from mavp_gym.extend import (
    FAILURE,
    BebopEnvConfig,
    BebopTask,
    Region,
    Reward,
    RewardTerm,
    TaskMPC,
    TaskMPCConfig,
    Terms,
    copy,
    distance,
    draw_point,
    jit,
    judge_stay,
    record,
    register,
    register_expert,
    uniform,
)  # fmt: skip


class CartReward(Reward):
    too_low: float = 5.0  # per second with the load below the basket


class CartConfig(BebopEnvConfig):
    basket: Region  # where it begins
    max_speed: float = 0.3  # m/s
    tolerance: float = 0.08  # m between the load and the basket
    hold_time: float = 1.0
    reward: CartReward = CartReward()


class Cart(BebopTask):
    name = "cart"
    config = CartConfig
    memory = record(("origin", "f8", 3))
    options = ("quad_position",)
    reward_terms = (RewardTerm("too_low", cost=True),)  # shown as info["reward_too_low"]
    goal_body = "load_position"
    ranked_by = "time_to_goal"

    @staticmethod
    @jit
    def draw(episode, settings, obstacles):
        draw_point(episode.task.origin, settings.task.basket, episode.world)
        copy(episode.goal, episode.task.origin)
        episode.goal_velocity[0] = settings.task.max_speed * uniform(episode.world.stream, 0.5, 1.0)

    @staticmethod
    @jit
    def judge(episode, settings):
        episode.goal[0] = episode.task.origin[0] + episode.time * episode.goal_velocity[0]
        error = distance(episode.bodies.load_position, episode.goal)
        episode.report.error = episode.remaining = error
        if episode.bodies.load_position[2] < episode.goal[2] - settings.task.tolerance:
            episode.terms.too_low = settings.clock.period
        if episode.goal[0] > settings.room[0] / 2:  # the cart has left
            return FAILURE
        return judge_stay(episode, error < settings.task.tolerance, settings.task.hold_time)


class CartMPCConfig(TaskMPCConfig):
    position: float = 3.0
    velocity: float = 1.0
    effort: float = 0.5


class CartMPC(TaskMPC):
    config_type = CartMPCConfig

    @staticmethod
    def terms(x, u, time, seen, config):
        basket = seen.goal + time * seen.goal_velocity
        residuals = ca.vertcat(
            config.position * (x.load_position - basket),
            config.velocity * (x.load_velocity - seen.goal_velocity),
            config.effort * u,
        )
        above_the_cart = x.load_position[2] - basket[2] + 0.05
        return Terms(residuals, constraints=(above_the_cart,))


DEFAULTS = {
    "start": {"low": [-2.5, -1.0, 1.6], "high": [-1.5, 1.0, 2.2]},
    "basket": {"low": [-0.5, -0.8, 0.4], "high": [0.5, 0.8, 0.6]},
}
register("Cart-v0", Cart, DEFAULTS, "hold the load over a moving cart")
register_expert(Cart.name, CartMPC)
