"""The centralised expert of a team: a search among people, and one MPC of all the drones and the load."""
