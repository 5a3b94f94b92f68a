"""The parts of `python -m benchmarks.uplink`."""
