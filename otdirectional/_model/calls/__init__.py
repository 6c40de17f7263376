"""Calling the model: counting, the NaN policy, rounding, and keeping what was paid for."""
