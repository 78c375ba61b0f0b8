"""Logs of a Crazyflie with stock firmware, and the manual's way to make one."""

import math
import struct
from unittest import mock

import gymnasium as gym
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from mavp_gym.fitting.identify import identify
from mavp_gym.vehicles.crazyflie import Crazyflie
from tests.mavp_gym.fitting.flights import lab_flight, save
from tests.paths import DATA, ROOT
from tests.test_docs import blocks

pytestmark = pytest.mark.slow

RADIO_LOG = DATA / "logs" / "stock_radio.csv"  # its 65,535 is 0.6 N
TRUTH = {
    "load_mass": 0.005,
    "cable_length": 0.5,
    "tilt_gain": 0.93,
    "tilt_frequency": 20,
    "thrust_gain": 0.913,
}
# The codes of their types in the log's table of contents, from the firmware's stabilizer.c and controller_pid.c.
UINT32, INT16, FLOAT = 3, 5, 7
STOCK_VARIABLES = {
    **{f"stateEstimateZ.{axis}": INT16 for axis in "xyz"},
    "stateEstimateZ.quat": UINT32,
    **{f"controller.{name}": FLOAT for name in ("roll", "pitch", "yaw", "cmd_thrust")},
}


def test_a_16_bit_thrust_shows_the_gain_only_relative_to_its_full_scale():
    fit = identify(Crazyflie, [RADIO_LOG], fixed={"quad_mass": 0.032})
    assert all(fit.parameters[name].holds(value) for name, value in TRUTH.items())
    gain = fit.parameters["thrust_gain"]
    assert (gain.status, gain.relative_to) == ("relative", ("full_thrust",))
    assert gain.value * 0.48 == pytest.approx(0.913 * 0.6, rel=0.01)
    assert fit.config.max_thrust == pytest.approx(0.913 * 0.6 * 60000 / 65535, rel=0.01)


def test_a_drone_with_little_thrust_to_spare_gets_a_tilt_that_it_can_hold(tmp_path):
    columns = lab_flight()
    columns["controller.cmd_thrust"] = 65535 / 0.48 * columns.pop("command_thrust (N)")
    with pytest.warns(UserWarning, match="written as max_tilt_deg"):
        fit = identify(Crazyflie, [save(columns, tmp_path / "log.csv")], fixed={"quad_mass": 0.032})
    config = fit.config
    assert config.max_thrust == pytest.approx(0.913 * 0.48 * 60000 / 65535, rel=0.02)
    assert 15 <= config.max_tilt_deg < 20
    (tmp_path / "vehicle.yaml").write_text(fit.to_yaml())
    env = gym.make("MAVPDeliveryCrazyflie-v0", config=tmp_path / "vehicle.yaml", conditions="field").unwrapped
    assert env.config.largest("quad_mass") == config.quad_mass
    assert env.config.lag == 0.025  # that of the conditions, since the log shows none


@pytest.mark.filterwarnings("error::UserWarning")
def test_cflib_accepts_the_manuals_logging_and_its_log_is_fitted(tmp_path):
    cflib_log = pytest.importorskip("cflib.crazyflie.log")
    from cflib.crazyflie.toc import Toc
    from cflib.utils.encoding import compress_quaternion

    cf = mock.Mock()
    cf.log = cflib_log.Log(cf)
    cf.log.toc = Toc()
    for index, (name, code) in enumerate(STOCK_VARIABLES.items()):
        entry = bytes([code]) + name.replace(".", "\0").encode() + b"\0"
        cf.log.toc.add_element(cflib_log.LogTocElement(index, bytearray(entry)))
    manual = {}
    exec(blocks(ROOT / "docs" / "logs.md", "python")[0], manual)

    rows = np.loadtxt(RADIO_LOG, delimiter=",", skiprows=1)
    loads = iter([[math.nan] * 3, *rows[1:, 4:7]])
    with (tmp_path / "log.csv").open("w", newline="") as file:
        block = manual["start_log"](cf, file, lambda: next(loads))
        for row in rows:
            attitude = Rotation.from_euler("xyz", row[7:10] * [1, -1, 1], degrees=True)
            position = np.rint(1000 * row[1:4]).astype(int)
            packet = struct.pack(
                "<3hI4f", *position, compress_quaternion(attitude.as_quat()), *row[10:12], 0, row[12]
            )
            block.unpack_log_data(packet, 52_000 + round(row[0]))
    fit = identify(Crazyflie, [tmp_path / "log.csv"], fixed={"quad_mass": 0.032, "full_thrust": 0.6})
    for name, value in TRUTH.items():
        assert fit.parameters[name].holds(value) and fit.parameters[name].status == "determined", name
