"""A policy's memory: filters over the history of its observations, and what follows from them."""
