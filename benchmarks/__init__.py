"""Benchmarks on a folder of OSiL files. See docs/benchmarks.md."""
