"""The probability that the margin is at most a level, for every level down to a rare one.

The engine answers first, in ``checked``. If no surrogate will do, the run goes down the ``ladder``.
"""
