"""The benchmark for drones that carry a load on a cable. Importing it registers the environments."""

import pkgutil

# Inside a checkout this folder shadows an installed wheel, which holds the other subpackages.
__path__ = pkgutil.extend_path(__path__, __name__)
__version__ = "0.2.0"

from mavp_gym.errors import ConfigError
from mavp_gym.registry import env_ids

__all__ = ["ConfigError", "__version__", "env_ids"]
