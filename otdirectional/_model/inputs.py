"""The map between the standard Gaussian space and the physical inputs."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import openturns as ot
from scipy import special

from otdirectional._core.laws.radial import RadialLaw
from otdirectional._core.protocols import Array

from .discrete import Steps, has_steps
from .kinds import kind_of

# Each standard coordinate is clipped, since models and transformations break far out. The wide
# clip is for probabilities so small that the usual one would show.
USUAL_CLIP = 8.0
WIDE_CLIP = 10.5

_Map = Callable[[Array], Array]


def mass_beyond(clip: float, dimension: int) -> float:
    """The most that clipping can change a probability."""
    return float(2 * dimension * special.ndtr(-clip))


def check_distribution(distribution: ot.Distribution) -> None:
    """Refuse laws with atoms, unless they come from marginals, which quantiles map exactly."""
    from_marginals = kind_of(distribution) == "JointDistribution"
    if not (from_marginals or distribution.isContinuous() or _is_independent(distribution)):
        raise ValueError(
            "The input distribution is discrete and dependent, so it has no standard space. "
            "Describe it as a JointDistribution of marginals and a copula."
        )


class InputSpace:
    """Maps standard Gaussian points to inputs and back.

    ``pinned`` gives the physical value of inputs that are held fixed, by index.
    """

    def __init__(
        self,
        distribution: ot.Distribution,
        clip: float = USUAL_CLIP,
        pinned: dict[int, float] | None = None,
    ) -> None:
        self.distribution = distribution
        self.dimension: int = distribution.getDimension()
        self.clip = clip
        self.pinned = dict(pinned or {})
        self._forced_clip = np.inf

    @property
    def reach(self) -> float:
        """The tightest clip so far, counting those that the transformation has forced."""
        return min(self.clip, self._forced_clip)

    @property
    def names(self) -> list[str]:
        return list(self.distribution.getDescription())

    @property
    def independent(self) -> bool:
        return _is_independent(self.distribution)

    def to_physical(self, points: Array) -> Array:
        """Inputs at these standard points, pulled in where the transformation overflows."""
        physical = self._try_map(np.clip(points, -self.clip, self.clip))
        for clip in (USUAL_CLIP, 7.0, 6.0, 5.0, 4.0):
            broken = ~np.isfinite(physical).all(axis=1)
            if not broken.any():
                break
            physical[broken] = self._try_map(np.clip(points[broken], -clip, clip))
            self._forced_clip = min(self._forced_clip, clip)
        if not np.isfinite(physical).all():
            self._forward(points[~np.isfinite(physical).all(axis=1)][:1])
            raise ValueError("The distribution's iso-probabilistic transformation is not finite.")
        physical[:, list(self.pinned)] = list(self.pinned.values())
        return physical

    def to_standard(self, physical: Array) -> Array:
        """The standard Gaussian point of one physical point. Constant inputs map to 0."""
        freedom = self._student_freedom
        if self.independent:
            point = self._scores(physical)
        elif freedom is not None and kind_of(self.distribution) != "Student":
            scores = np.clip(self._scores(physical), -self.clip, self.clip)
            values = -np.sign(scores) * special.stdtrit(freedom, special.ndtr(-np.abs(scores)))
            point = self.from_spherical(np.linalg.solve(self._copula_factor, values)[None])[0]
        elif self._is_normal:
            mean, factor = self._normal_parameters
            point = np.linalg.solve(factor, physical - mean)
        else:
            transformation = self._continuous.getIsoProbabilisticTransformation()
            values = physical.copy()
            for index, steps in self._steps.items():
                values[index] = steps.to_standard(physical[index])
            point = self.from_spherical(np.array(transformation(values))[None])[0]
        point[list(self.pinned)] = 0.0
        return np.clip(np.nan_to_num(point), -40.0, 40.0)

    def from_spherical(self, points: Array) -> Array:
        """Gaussian points from points of OpenTURNS' standard space, which may be Student."""
        freedom = self._student_freedom
        if freedom is None:
            return points
        radii = np.maximum(np.linalg.norm(points, axis=1), 1e-300)
        tail = special.betainc(freedom / 2, self.dimension / 2, freedom / (freedom + radii**2))
        matched = RadialLaw(self.dimension).inverse_log_sf(np.log(np.maximum(tail, 1e-300)))
        return points * (matched / radii)[:, None]

    def _scores(self, physical: Array) -> Array:
        """Each input's Gaussian value under its own marginal."""
        pairs = list(zip(self._marginals, physical, strict=True))
        below = np.array([marginal.computeCDF(x) for marginal, x in pairs])
        above = np.array([marginal.computeComplementaryCDF(x) for marginal, x in pairs])
        scores = np.where(below < above, special.ndtri(below), -special.ndtri(above))
        for index, steps in self._steps.items():
            scores[index] = steps.to_standard(physical[index])
        return scores

    def _try_map(self, points: Array) -> Array:
        try:
            return self._forward(points)
        except (RuntimeError, TypeError, ValueError) as error:
            if "Interruption" in str(error):
                raise
            if len(points) == 1:
                return np.full(points.shape, np.nan)
            # One extreme point makes some copulas throw for the whole sample.
            return np.vstack([self._try_map(half) for half in np.array_split(points, 2)])

    @cached_property
    def _forward(self) -> _Map:
        continuous = self._continuous_map()

        def to_physical(points: Array) -> Array:
            physical = continuous(points)
            for index, steps in self._steps.items():
                values = physical[:, index]
                physical[:, index] = np.where(np.isnan(values), np.nan, steps.to_physical(values))
            return physical

        return to_physical

    def _continuous_map(self) -> _Map:
        if self.independent:
            return _marginal_map(self._continuous_marginals)
        if self._is_normal:
            mean, factor = self._normal_parameters
            return lambda points: mean + points @ factor.T
        freedom = self._student_freedom
        if freedom is not None and kind_of(self.distribution) != "Student":
            return self._student_copula_map(freedom)
        transformation = self._continuous.getInverseIsoProbabilisticTransformation()
        if freedom is None:
            return lambda points: np.array(transformation(ot.Sample(points)))
        return lambda points: np.array(transformation(ot.Sample(_to_student(points, freedom))))

    def _student_copula_map(self, freedom: float) -> _Map:
        """The Nataf map, for which OpenTURNS before 1.28 may crash the process."""
        factor, quantiles = self._copula_factor, _marginal_map(self._continuous_marginals)

        def to_physical(points: Array) -> Array:
            values = _to_student(points, freedom) @ factor.T
            scores = -np.sign(values) * special.ndtri(special.stdtr(freedom, -np.abs(values)))
            return quantiles(np.clip(scores, -self.clip, self.clip))

        return to_physical

    @cached_property
    def _copula_factor(self) -> Array:
        # getShapeMatrix is the very call that crashes, but the parameters end with its entries.
        shape, below = np.eye(self.dimension), np.tril_indices(self.dimension, -1)
        shape[below] = np.array(self.distribution.getCopula().getParameter())[-len(below[0]) :]
        return np.linalg.cholesky(shape + np.tril(shape, -1).T)

    @cached_property
    def _marginals(self) -> list[ot.Distribution]:
        return [self.distribution.getMarginal(index) for index in range(self.dimension)]

    @cached_property
    def _steps(self) -> dict[int, Steps]:
        if self.distribution.isContinuous():
            return {}
        return {index: Steps(m) for index, m in enumerate(self._marginals) if has_steps(m)}

    @property
    def _continuous_marginals(self) -> list[ot.Distribution]:
        """A standard normal stands in for each discrete marginal, until its steps apply."""
        normal = ot.Distribution(ot.Normal())
        return [normal if i in self._steps else m for i, m in enumerate(self._marginals)]

    @cached_property
    def _continuous(self) -> ot.Distribution:
        if not self._steps:
            return self.distribution
        return ot.JointDistribution(self._continuous_marginals, self.distribution.getCopula())

    @property
    def _is_normal(self) -> bool:
        return kind_of(self.distribution) == "Normal"

    @cached_property
    def _normal_parameters(self) -> tuple[Array, Array]:
        # OpenTURNS takes a minute to build the same map in dimension 1000.
        return np.array(self.distribution.getMean()), np.array(self.distribution.getCholesky())

    @cached_property
    def _student_freedom(self) -> float | None:
        """Degrees of freedom of a Student standard space; None for a Gaussian one."""
        if self.independent or self._is_normal:
            return None
        standard = self._continuous.getStandardDistribution().getImplementation()
        name = standard.getClassName()
        if name not in ("Normal", "Student"):
            raise ValueError(f"A {name} standard space is not supported: only Normal and Student.")
        return float(standard.getNu()) if name == "Student" else None


def _is_independent(distribution: ot.Distribution) -> bool:
    return bool(distribution.getDimension() == 1 or distribution.hasIndependentCopula())


def _marginal_map(marginals: list[ot.Distribution]) -> _Map:
    """Normal marginals are affine, and done by NumPy; OpenTURNS does the others."""
    shift, scale = np.zeros(len(marginals)), np.ones(len(marginals))
    others = []
    for index, marginal in enumerate(marginals):
        if kind_of(marginal) == "Normal":
            shift[index], scale[index] = marginal.getParameter()
        else:
            others.append(index)
    if not others:
        return lambda points: shift + scale * points
    quantiles = ot.MarginalTransformationEvaluation(
        [ot.Normal()] * len(others), [marginals[index] for index in others]
    )

    def to_physical(points: Array) -> Array:
        physical = shift + scale * points
        physical[:, others] = quantiles(ot.Sample(np.ascontiguousarray(points[:, others])))
        return physical

    return to_physical


def _to_student(points: Array, freedom: float) -> Array:
    """Keep each direction, and give the radius the same quantile under the Student law."""
    half = points.shape[1] / 2
    radii = np.maximum(np.linalg.norm(points, axis=1), 1e-300)
    beyond = np.maximum(special.gammaincc(half, radii**2 / 2), 1e-100)
    within = special.gammainc(half, radii**2 / 2)
    # R^2 / (freedom + R^2) is a Beta variable; each tail gives one of its two parts accurately.
    near = special.betaincinv(half, freedom / 2, np.minimum(within, 0.5))
    far = special.betaincinv(freedom / 2, half, np.minimum(beyond, 0.5))
    far = np.maximum(far, 1e-200)
    odds = np.where(within < 0.5, near / (1 - near), (1 - far) / far)
    return points * (np.sqrt(freedom * odds) / radii)[:, None]
