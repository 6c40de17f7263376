"""The whole curve from one run."""

from collections.abc import Callable, Iterator

from otdirectional._core.estimates.estimate import Estimate
from otdirectional._core.methods.context import Context
from otdirectional._core.tracing.tracer import Tracer

from .guided import guided_curve
from .ladder import ladder_curve
from .settings import Settings


def exceedance_curve(
    context: Context, settings: Settings, new_tracer: Callable[[], Tracer]
) -> Iterator[Estimate]:
    """Yield the curve whenever it improves. A tracer learns one level, so each gets its own."""
    context.model.require(settings.end)
    has_learned = yield from guided_curve(context, settings)
    if not has_learned:
        yield from ladder_curve(context, settings, new_tracer)
