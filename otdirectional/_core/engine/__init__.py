"""The guided engine: learn a surrogate, freeze it, and verify it with random checks.

Read ``state`` for what a run knows, ``steps`` for the two steps of a round, and ``driver`` for the
loop. ``planning`` says what the next round is for. All here is a guide, and free to guess: the
number comes from ``estimates.verified``, on the checks that ``checks`` draws.
"""
