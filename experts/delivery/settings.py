"""The constants of the Delivery expert, as its kernels read them."""

from typing import Annotated, Protocol

from mavp_gym.compiled.jit import Array
from mavp_gym.config import Noise
from mavp_gym.experts.delivery.config import Prediction, Search
from mavp_gym.experts.delivery.linear_model import N_STATES
from mavp_gym.experts.navigation.records import NMPCSettings
from mavp_gym.world.config import People


class ForecastSettings(Protocol):
    """What sampling people's futures reads from an expert's settings."""

    prediction: Prediction
    walking: People
    noise: Noise
    estimated: bool


class DeliverySettings(NMPCSettings):
    prediction: Prediction
    search: Search
    walking: People
    noise: Noise
    estimated: bool  # the observations are estimates
    half_person: Annotated[Array, 3]  # m
    gains: Annotated[Array, 2, N_STATES]  # the LQR's, along x and along y
    time_limit: float  # s
    forecast_given: bool  # the oracle has filled in `memory.forecast`
