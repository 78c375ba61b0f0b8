# What `humans` starts from: a little DAgger, and then analytic gradients.
env: MAVPHumans-v0
features: {mirror: true}
reflect: [y]
network: {hidden: [192, 192]}
practice:
  config: {time_limit: 10, control_period: 0.1}  # half the decisions for each flight; it flies at 20 Hz all the same
  scenes:
    - {config: {n_humans: 4}, share: 30}
    - {config: {n_humans: 8}, share: 42}
    - {env: MAVPCrowd-v0, config: {time_limit: 15}, share: 10}
    - {env: MAVPCircle-v0, share: 10}
    - config:  # other flights than across the room, in wind and with other vehicles
        n_humans: 1
        start: &anywhere {low: [-2.6, -1.1, 1.05], high: [2.6, 1.1, 2.2]}
        goal: *anywhere
        wind: {speed: 0.7, gust: 0.3}
        randomize: {load_mass: 0.5, cable_length: 0.2, quad_drag: 0.3}
      share: 8
validation:
  episodes: 300
  times: 5
  scenes: [{}, {config: {n_humans: 8}}]
dagger: {labels: 16000, rounds: 10, updates: 800}
apg: {steps: 16000000, action_repeat: 1}
