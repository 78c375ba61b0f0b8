"""ONNX graphs as data: reading one, lowering it to a program for one observation, and running that."""
