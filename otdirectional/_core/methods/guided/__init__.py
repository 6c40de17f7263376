"""The method that a surrogate guides.

Read ``algorithm`` for the main loop, then ``state``. Its steps are in ``design``, ``learning``,
``checking`` and ``reporting``, in that order. ``decisions`` says when to stop or to hand over.
"""
