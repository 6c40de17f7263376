"""The probability that the margin is at most a level, for every level down to a rare one.

Read ``algorithm`` first. It tries ``guided``, and goes down the ``ladder`` if no surrogate learns.
"""
