# The student of `make demo`: DAgger from the NMPC expert, and nothing else.
env: MAVPHumans-v0
features: {mirror: true}
validation: {episodes: 300, times: 5}
dagger: {labels: 100000, rounds: 20, updates: 4000}
