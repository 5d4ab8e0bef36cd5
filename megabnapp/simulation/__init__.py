"""Simulated people with known truth, for the demo and the tests."""
