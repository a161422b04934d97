"""Speed and memory, each beside a peer. Run `python -m benchmarks [TOPIC...]`."""
