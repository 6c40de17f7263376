"""The guided engine: learn a predictor, freeze it, and verify it with random checks.

Read ``state`` for what a run knows, ``steps`` for the two steps of a round, and ``driver`` for the
loop. ``planning`` says what the next round is for. ``question`` and ``guide`` are the two seams:
no file here knows which question or which guide it serves. The number itself comes from ``verify``,
on the checks that ``checks`` draws.
"""
