"""The second physics engine. Importing any module of it needs the `bullet` extra."""
