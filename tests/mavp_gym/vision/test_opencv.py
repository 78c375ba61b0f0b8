"""What users are told when OpenCV is missing or broken. These run with or without it."""

import sys

import gymnasium as gym
import pytest

# Its config classes must be the ones that later tests use.
import mavp_gym.tasks.tracking  # noqa: F401


@pytest.fixture(autouse=True)
def _not_yet_imported(monkeypatch):
    for name in list(sys.modules):
        if name == "cv2" or name.startswith(("mavp_gym.vision.", "mavp_gym.sim.onboard")):
            monkeypatch.delitem(sys.modules, name)


def test_without_opencv_the_error_names_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "cv2", None)
    with pytest.raises(ImportError, match=r'pip install "mavp-gym\[vision\]"'):
        gym.make("mavp_gym:MAVPTracking-v0", sensing="vision")


def test_an_opencv_that_does_not_load_is_told_from_a_missing_one(monkeypatch, tmp_path):
    (tmp_path / "cv2.py").write_text('raise ImportError("libGL.so.1: cannot open shared object file")')
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(ImportError, match=r"replace it with opencv-python-headless: libGL"):
        gym.make("mavp_gym:MAVPTracking-v0", sensing="vision")
