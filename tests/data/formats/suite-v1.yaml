format_version: 1
name: sample
version: 3
first_seed: 7
episodes: 5
tracks:
  nominal: {}
  windy:
    wind: {speed: 1}
environments:
- env: MAVPHumans-v0
  episodes: 3
  config: {n_humans: 6}
  tracks:
    windy: {lag: 0.1}
