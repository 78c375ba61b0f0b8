# The policies of version 0.1. A recipe that has `init: pretrained` and their features and network starts from them.
humans: [MAVPHumans-v0, MAVPHeadOn-v0, MAVPCrowd-v0]
tunnel: [MAVPTunnel-v0]
waypoints: [MAVPWaypoints-v0]
courses: [MAVPPillar-v0, MAVPSlalom-v0, MAVPHighBar-v0]
throw: [MAVPThrow-v0]
opening: [MAVPOpening-v0]
tracking: [MAVPTracking-v0]
circle: [MAVPCircle-v0]
