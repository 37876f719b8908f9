"""Accuracy, calibration and speed benchmarks. See docs/benchmarks.md."""
