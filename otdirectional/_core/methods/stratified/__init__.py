"""Adaptive directional stratification (ADS).

Read ``algorithm`` for the main loop, then ``state``, ``steps`` and ``quadrants``.
"""
