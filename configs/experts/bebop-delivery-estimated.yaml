# The Delivery expert with sensing="estimated": a turn is noticed later, so there are more futures to plan for.
prediction: {futures: 16}
search: {first_time: 0.4, risk: 700.0, log_knee: 100.0, discount_rate: 1.3, open_loop: 0.15, speed_limit: 2.6, path_tracking: 2.0}
