# A first look, on Courier and four of the Bebop's environments.
name: quick
version: 3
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
  - {env: MAVPCourier-v0}
