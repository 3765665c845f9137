"""The benchmarks behind docs/performance.md. Tests share their missions and their harnesses."""
