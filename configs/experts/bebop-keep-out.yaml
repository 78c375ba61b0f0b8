# Applies with keep_out.
speed_limit: 2.0
