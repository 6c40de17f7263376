"""The densities from which a pool is drawn. Each gives independent points and their exact weights.

How a density is fitted is a guess, which changes only the variance. Its ``sample`` must be right.
"""
