"""The formulas that turn model calls into a probability and its variance.

Their means are right whatever a guide says, and nothing here imports one. ``independent_rays`` is
directional sampling's, ``stratified`` is ADS's, ``sequential`` is SDIS's, ``importance`` is DIS's,
and ``plain`` is Monte Carlo. The guided estimate is in ``_core/verify``.
"""
