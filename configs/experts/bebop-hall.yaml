# Applies in a room more than twice as long as the detection range. There the drone could gather so much
# speed that it meets a person before it has had time to dodge.
speed_limit: 1.7
crowd_speed_limit: 1.3
