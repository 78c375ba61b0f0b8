# Version 2 of full, kept so that its results can be verified and added to.
name: full
version: 2
episodes: 1000
tracks:
  field: {conditions: field}
  nominal: {conditions: nominal}
  sensing: {conditions: sensing}
  shifted: {conditions: shifted}
  pybullet: {backend: pybullet}
environments:
  - {env: MAVPDelivery-v0}
  - {env: MAVPDeliveryCrowd-v0}
  - {env: MAVPDeliveryCrazyflie-v0}
  - {env: MAVPHumans-v0}
  - {env: MAVPHeadOn-v0}
  - {env: MAVPPillar-v0}
  - {env: MAVPSlalom-v0}
  - {env: MAVPHighBar-v0}
  - {env: MAVPOpening-v0}
  - {env: MAVPCircle-v0, episodes: 100}
  - {env: MAVPCrowd-v0}
  - {env: MAVPTunnel-v0}
  - {env: MAVPTracking-v0}
  - {env: MAVPWaypoints-v0}
  - {env: MAVPThrow-v0}
