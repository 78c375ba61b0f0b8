"""What a policy file or a data set records of its environment, so that a different one can be refused."""

import itertools

from mavp_gym.agents.policies.agent import Agent
from mavp_gym.envs.common import BaseEnv
from mavp_gym.formats.schema import Section
from mavp_gym.layout import Layout


class Interface(Section):
    observation: list[str]  # the blocks in order, each with its shape
    actions: list[str]

    @classmethod
    def of(cls, env: BaseEnv) -> "Interface":
        """Of the environment's own observation and action."""
        return cls.of_agent(Agent.whole(env))

    @classmethod
    def of_agent(cls, agent: Agent) -> "Interface":
        return cls(observation=_blocks(agent.layout), actions=list(agent.actions))

    @classmethod
    def of_drone(cls, env: BaseEnv) -> "Interface":
        """Of the networks that `mavp train` makes. Only in a team does it differ from the environment's."""
        return cls.of_agent(Agent.of(env))

    def difference(self, wanted: "Interface") -> str | None:
        """The first way in which this differs from an environment's, in words."""
        for mine, theirs in itertools.zip_longest(self.observation, wanted.observation, fillvalue="nothing"):
            if mine != theirs:
                return f"its observation layout has {mine} where the environment's has {theirs}"
        if self.actions != wanted.actions:
            return f"its actions are {', '.join(self.actions)}, and not {', '.join(wanted.actions)}"
        return None


def _blocks(layout: Layout) -> list[str]:
    described = []
    for name, shape in layout.shapes.items():
        axes = [str(length) for length in shape]
        if name in layout.rows:
            axes[-1] = f"({', '.join(_blocks(layout.rows[name]))})"
        described.append(f"{name}[{' x '.join(axes)}]" if axes else name)
    return described
