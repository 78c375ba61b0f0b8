format_version: 1
name: sample
version: 1
first_seed: 1000000000
episodes: 3
tracks:
  nominal: {}
environments:
- env: MAVPDelivery-v0
  episodes: null
  config: {time_limit: 6}
  tracks: {}
- env: MAVPCircle-v0
  episodes: null
  config: {time_limit: 1}
  tracks: {}
