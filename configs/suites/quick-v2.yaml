# Version 2 of quick, kept so that its results can be verified and added to.
name: quick
version: 2
episodes: 40
tracks:
  field: {conditions: field}
  nominal: {conditions: nominal}
  sensing: {conditions: sensing}
  shifted: {conditions: shifted}
  pybullet: {backend: pybullet}
environments:
  - {env: MAVPDelivery-v0}
  - {env: MAVPHumans-v0}
  - {env: MAVPPillar-v0}
  - {env: MAVPHighBar-v0}
