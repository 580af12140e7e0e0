"""Experiments: the paper's own, and trials with simulated attacks."""
