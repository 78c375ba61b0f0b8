"""The constants of the Delivery expert, as its kernels read them."""

from typing import Annotated, Any

import numpy as np

from mavp_gym.compiled.jit import Array
from mavp_gym.compiled.records import TypedRecord
from mavp_gym.config import Noise
from mavp_gym.experts.delivery.config import Prediction, Search
from mavp_gym.experts.delivery.linear_model import N_STATES
from mavp_gym.experts.navigation.records import NMPCSettings
from mavp_gym.world.config import People


class ForecastSettings(TypedRecord):
    """Those of following people and sampling their futures, which Team's expert has too."""

    prediction: Prediction
    walking: People
    noise: Noise
    estimated: bool  # the observations are estimates
    half_person: Annotated[Array, 3]  # m
    detection_range: float  # m
    period: float  # s between decisions


def pack_forecast(prediction: Prediction, env: Any) -> dict[str, Any]:
    """The values of `ForecastSettings`."""
    return {
        "prediction": prediction.model_dump(),
        "walking": env.people.model_dump(),
        "noise": env.noise.model_dump(),
        "estimated": env.sensing != "exact",
        "half_person": np.array(env.people.size) / 2,
        "detection_range": env.detection_range,
        "period": env.control_period,
    }


class DeliverySettings(NMPCSettings):
    forecast: ForecastSettings
    search: Search
    gains: Annotated[Array, 2, N_STATES]  # the LQR's, along x and along y
    time_limit: float  # s
    forecast_given: bool  # the oracle has filled in `scratch.forecast`
