# Each policy file, named after its recipe in configs/training, and the environments that it serves.
tunnel: [MAVPTunnel-v0]
waypoints: [MAVPWaypoints-v0]
