"""What only maintainers run: the generators of the docs, and the benchmarks of peers. It is not installed."""
