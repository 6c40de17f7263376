"""All the mathematics between the checks and the interval. It knows nothing of surrogates.

Let I(u) be 1 where the model fails, and let c(u) be any prediction of that, such as a surrogate's
chance of failure. The prediction is frozen before the checks are drawn. Then

    P = E[c(U)] + E[I(U) - c(U)].

The first term is a mean over the *pool*: many independent points, each with an exact importance
weight. Their density is nowhere zero, and they cost no model call. The second term is a Horvitz-
Thompson mean over the *checks*: a few points of the pool, at which the model is called. They are
selected with known probabilities, none of which is zero. So a wrong prediction adds variance, and
no bias. This is the meta-IS of Dubourg, Sudret and Deheeger (2013), written as a difference.

One pool can serve several events, and arrays then have one row for each. The thresholds of a curve
share every check. Designs, and the two integrals of a ratio, divide the pool's points among them.

Read the files in this order:

- ``selection``: which points become checks, and the weight of each;
- ``prediction``: what the pool says before any check is made;
- ``tally``: the estimate, and the one rule for a sum that is not positive;
- ``variance``: the three terms of the variance;
- ``interval``: from the variance to the confidence interval.
"""
