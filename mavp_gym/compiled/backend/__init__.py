"""The only package that imports numba and llvmlite, much of which is private and changes between their releases.

`tests/mavp_gym/compiled/test_backend.py` lists what is relied on, and names what a new release has changed.
"""
