# The Delivery expert in a hall, where people come into view late, and there is time to spare.
prediction: {memory: 0.6}
search: {speed_limit: 1.4, view_speed: 0.38, speed_violation: 100.0}
