# Every key that version 2 renames, each with a value that is not its default.
format_version: 1
reflect: [y]
features: {mirror: true, mirror_y: true}
practice:
  config: {mirror: [true, true]}
  scenes:
    - {share: 2, variety: {boxes: [0, 2]}}
validation:
  times: 3
  scenes: [{share: 4}]
dagger:
  expert_until: 0.3
  noise: 0.05
  expert_config: {first_solves: 8, rivals: {escape_solves: 2}}
  curriculum: [{config: {}, success: 0.7, until: 0.1, shares: [1]}]
apg:
  decay: 0.9
  most_gradient: 20
  through_crashes: false
  cost: {goal_slack: 0.2, settling: 0.4, flatness: 2}
  curriculum: [{config: {}, success: 0.6, until: 0.2, shares: [2]}]
ppo:
  anchor: 0.2
  anchor_steps: 5000
  settling: 4
  sample_share: 0.5
  cost_limit: {limit: 0.02, rate: 3, most: 50}
  curriculum: [{config: {}, success: 0.5, until: 0.3, shares: [3]}]
  guidance:
    scenes: [{share: 5, variety: {furniture: [1, 2]}}]
    dagger:
      expert_until: 0.8
      noise: 0.2
      expert_config: {first_solves: 4}
      curriculum: [{config: {}, success: 0.4, until: 0.4, shares: [4]}]
