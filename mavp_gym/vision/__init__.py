"""`sensing="vision"`: a simulated camera and IMU, and the estimator that reads them (Li et al., section III).

`camera`, `floor` and `imu` make readings from the true state. `estimator` is all that runs on board.
"""
