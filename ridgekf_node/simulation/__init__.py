"""Scenarios with a known truth, for the demo, the experiments and the tests."""
