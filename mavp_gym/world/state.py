"""What an episode keeps of its world, beside the obstacles."""

from typing import Annotated

from mavp_gym.compiled.jit import Array
from mavp_gym.compiled.records import Stream, TypedRecord


class World(TypedRecord):
    stream: Stream  # draws the layout, and then the people's choices
    group: Stream  # working space, for the draws that obstacles share
    flip: Annotated[Array, 3]  # +1 or -1 on each axis
    goal: Annotated[Array, 3]  # m, where the goal began; nobody stops there
    room: Annotated[Array, 3]  # m; the config's, unless the task draws its own
    area: Annotated[Array, 2]  # m, in which reactive people stay
    n_obstacles: int  # those beyond this many are absent throughout, and a step skips them
