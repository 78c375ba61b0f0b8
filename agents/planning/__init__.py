"""The layers of a hybrid policy, which roll out a model of the vehicle and score manoeuvres."""
