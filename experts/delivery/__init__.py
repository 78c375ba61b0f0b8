"""The expert for Delivery: a search of a scenario tree among people, whose result the NMPC tracks."""
