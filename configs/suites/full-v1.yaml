# Version 1 of full, kept so that its results can be verified and added to.
name: full
version: 1
episodes: 1000
tracks:
  nominal: {}
  sensing: {sensing: estimated, lag: 0.1}
  shifted:
    wind: {speed: 1.5, gust: 0.5}
    randomize: {quad_mass: 0.05, load_mass: 0.3, cable_length: 0.1, quad_drag: 0.2}
  pybullet: {backend: pybullet}
environments:
  - {env: MAVPHumans-v0}
  - {env: MAVPHeadOn-v0}
  - {env: MAVPPillar-v0}
  - {env: MAVPSlalom-v0}
  - {env: MAVPHighBar-v0}
  - {env: MAVPOpening-v0}
  - {env: MAVPCircle-v0, episodes: 100}
  - {env: MAVPCrowd-v0}
  # These vehicles have no autopilot to hold their attitude, and get one control period of lag.
  - {env: MAVPTunnel-v0, tracks: {sensing: {lag: 0.04}}}
  - {env: MAVPTracking-v0, tracks: {sensing: {lag: 0.025}}}
  - {env: MAVPWaypoints-v0, tracks: {sensing: {lag: 0.04}}}
  - {env: MAVPThrow-v0, tracks: {sensing: {lag: 0.04}}}
