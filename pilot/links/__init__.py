"""The links to real drones, and to the motion capture that watches them."""
