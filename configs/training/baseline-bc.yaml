# A third of its time goes on the demonstrations: mavp collect --env MAVPDelivery-v0 --episodes 3000
base: baseline-dagger
dagger: null
bc: {dataset: mavp/delivery/nmpc-v0, updates: 30000, weight_decay: 0.05}
