# The suite that `make board` flies. Whatever changes an episode needs a new version, with the old one kept beside it.
name: standard
version: 4
episodes: 200
tracks:
  field: {conditions: field}
  nominal: {conditions: nominal}
  sensing: {conditions: sensing}
  shifted: {conditions: shifted}
  pybullet: {backend: pybullet}
environments:
  - {env: MAVPDelivery-v0, episodes: 1000}
  - {env: MAVPDeliveryCrowd-v0}
  - {env: MAVPDeliveryCrazyflie-v0}
  - {env: MAVPHumans-v0, episodes: 1000}
  - {env: MAVPHeadOn-v0}
  - {env: MAVPPillar-v0}
  - {env: MAVPSlalom-v0}
  - {env: MAVPHighBar-v0}
  - {env: MAVPOpening-v0}
  - {env: MAVPCircle-v0, config: {time_limit: 14}}  # two laps
  - {env: MAVPCrowd-v0}
  - {env: MAVPTunnel-v0}
  - {env: MAVPTracking-v0}
  - {env: MAVPWaypoints-v0}
  - {env: MAVPThrow-v0}
  # Long flights. The larger cases are those of the suites `courier` and `teams`, so that one run serves both.
  - {env: MAVPCourier-v0, track_episodes: {field: 1000, nominal: 1000}}
  - {env: MAVPTeam-v0, track_episodes: {field: 500, nominal: 500}}
