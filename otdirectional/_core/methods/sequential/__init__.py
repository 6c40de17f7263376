"""Sequential directional importance sampling (SDIS).

Read ``algorithm`` for one pass, then ``levels``, ``first_level``, ``steps`` and ``pooling``.
"""
