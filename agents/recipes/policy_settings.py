"""The keys of a recipe that say what a policy sees, and how its network is built."""

from typing import Annotated, Self

import pydantic
from pydantic import Field

from mavp_gym.agents.recipes.fields import Widths
from mavp_gym.formats.schema import Section

TimeConstants = Annotated[list[Annotated[float, Field(ge=0.01, le=100)]], Field(max_length=8)]
ActionLevels = Annotated[list[Annotated[float, Field(ge=-1, le=1)]], Field(min_length=2, max_length=64)]


class FeatureSettings(Section):
    """What the network sees."""

    ignore: list[str] = ["time", "recent_actions"]  # blocks of the observation that are left out
    canonicalize_x: bool = False  # mirror every observation so that the goal lies ahead in x
    canonicalize_y: bool = False  # mirror every observation so that the drone is on the +y side
    # The blocks of where to get to, and of the body that has to. By default the body is the task's own.
    target: tuple[str, str] = ("goal", "quad_position")
    differences: list[tuple[str, str]] = []  # more features, each one block minus another
    logarithms: list[str] = []  # more features, for distances that matter most when they are small
    # The time constants, in seconds, of filters over past observations. With none, the policy has no memory.
    memory: TimeConstants = []
    proximity: bool = False  # finer features near obstacles, walls and the goal, and with memory the wind
    clearance_map: bool = False  # how near the obstacles would come in each of a set of manoeuvres
    # A learned forecast of the obstacles, and a search of manoeuvres against it. A network may correct its action.
    lookahead: bool = False


class Network(Section):
    """The layers of the actor and the critic."""

    encoder: Widths = [64, 64]  # the widths of the layers that are applied to each obstacle
    hidden: Widths = [128, 128]  # the widths of the layers that follow
    shared_encoder: bool = False  # PPO's actor and critic have one encoder
    shared_hidden: bool = False  # PPO's critic reads the actor's last hidden layer, and has none of its own
    # Each action is a choice among these values, in rising order. With null it is a Gaussian's sample.
    levels: ActionLevels | None = None
    action_scale: Annotated[float, Field(gt=0, le=1)] = 1.0  # about how large the actions are; not for SAC

    @pydantic.model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.levels and self.levels != sorted(set(self.levels)):
            raise ValueError("levels must be in rising order, and each stand once")
        if self.levels and self.action_scale != 1:
            raise ValueError("levels set the size of the actions, so action_scale must be 1")
        if self.shared_hidden and not self.shared_encoder:
            raise ValueError("shared_hidden needs shared_encoder")
        return self
