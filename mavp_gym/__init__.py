"""The benchmark for drones that carry a load on a cable. Importing it registers the environments."""

import pkgutil
from typing import TYPE_CHECKING, Any

# Inside a checkout this folder shadows an installed wheel, which holds the other subpackages.
__path__ = pkgutil.extend_path(__path__, __name__)
__version__ = "0.2.0"

from mavp_gym.errors import ConfigError
from mavp_gym.registry import env_ids

if TYPE_CHECKING:
    from mavp_gym.envs.dynamics import Dynamics, dynamics
    from mavp_gym.envs.parallel import TeamParallelEnv

__all__ = ["ConfigError", "Dynamics", "__version__", "dynamics", "env_ids", "parallel_env"]


def parallel_env(env_id: str = "MAVPTeam-v0", **keywords: Any) -> "TeamParallelEnv":
    """A team's environment as a PettingZoo `ParallelEnv`, with an agent for each drone. It needs the teams extra.

    Args:
        env_id: The id of an environment with several drones.
        **keywords: As for `gym.make`: `config`, `render_mode`, and config keys such as `n_drones`.
    """
    from mavp_gym.envs.parallel import TeamParallelEnv
    from mavp_gym.envs.single import MAVPEnv

    return TeamParallelEnv(MAVPEnv(env_id, **keywords))


def __getattr__(name: str) -> Any:
    """The model loads the whole simulator, so only once it is asked for."""
    if name in ("Dynamics", "dynamics"):
        return pkgutil.resolve_name(f"mavp_gym.envs.dynamics:{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
