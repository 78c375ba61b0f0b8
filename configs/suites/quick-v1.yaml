# Version 1 of quick, kept so that its results can be verified and added to.
name: quick
version: 1
episodes: 40
tracks:
  nominal: {}
  sensing: {sensing: estimated, lag: 0.1}
  shifted:
    wind: {speed: 1.5, gust: 0.5}
    randomize: {quad_mass: 0.05, load_mass: 0.3, cable_length: 0.1, quad_drag: 0.2}
  pybullet: {backend: pybullet}
environments:
  - {env: MAVPHumans-v0}
  - {env: MAVPPillar-v0}
  - {env: MAVPHighBar-v0}
