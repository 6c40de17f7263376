"""Directional importance sampling (DIS).

Read ``algorithm`` for the main loop, then ``state`` and ``exploration`` for what it knows. Its
steps are in ``exploring``, ``coverage``, ``density``, ``sampling``, ``fallback`` and ``reporting``,
in that order, and ``decisions`` chooses among them. ``common`` is for failure that is not rare.
"""
