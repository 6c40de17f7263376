"""What is stored of each record, and under which names.

A schema is a stored name and the stored fields. ``old=new`` stores the attribute ``new`` as
``old``. So a class or a field is renamed by editing its line here, and no stored file changes. A
new field needs only a default. Any other change takes a new format, and a step in ``migrations``.

*Facts* and *answers* are stored for ever. Fields after a ``|`` are a *cache*: see ``codec``.
"""

from otdirectional._core.bundles import Bundles
from otdirectional._core.engine import audit, gradients, guidance, pool, table
from otdirectional._core.engine import state as engine
from otdirectional._core.estimates import batches, estimate, sequential, unknown
from otdirectional._core.estimates.exceedance import Curve
from otdirectional._core.estimates.findings import Findings
from otdirectional._core.estimates.integrals import WeightedPoints
from otdirectional._core.geometry.density_fit import TrainingRays
from otdirectional._core.geometry.tangent_planes import TangentPlanes
from otdirectional._core.geometry.unseen_regions import Coverage
from otdirectional._core.laws.discrete_input import DiscreteInput
from otdirectional._core.laws.scenarios import Scenarios
from otdirectional._core.laws.von_mises import Mixture
from otdirectional._core.logic import Logic
from otdirectional._core.methods.directional import Draws
from otdirectional._core.methods.importance import exploration, reporting
from otdirectional._core.methods.importance import state as dis
from otdirectional._core.methods.stratified.ranking import Resolution
from otdirectional._core.methods.stratified.steps import Strata
from otdirectional._core.proposals.cases import Case, CaseDensity
from otdirectional._core.proposals.point_density import PointDensity
from otdirectional._core.proposals.shaped_density import Component, ShapedDensity
from otdirectional._core.proposals.state_density import StateDensity
from otdirectional._core.proposals.subsets import Stratum, Subsets
from otdirectional._core.questions.design.question import Design
from otdirectional._core.questions.fragility.question import Fragility
from otdirectional._core.questions.given_data.pool import LikelihoodPool, UpdatedDensity
from otdirectional._core.questions.given_data.question import Update
from otdirectional._core.questions.lifetime.curve import Lifetime
from otdirectional._core.questions.lifetime.density import LifeDensity
from otdirectional._core.questions.lifetime.pool import LifePool
from otdirectional._core.surrogates.bumps import Bump
from otdirectional._core.surrogates.calibration import Calibration
from otdirectional._core.surrogates.covariance import Kernel
from otdirectional._core.surrogates.gaussian_process import GaussianProcess
from otdirectional._core.surrogates.subspace import Envelope, Subspace
from otdirectional._core.surrogates.surrogate import Outputs, Surrogate, Trend
from otdirectional._core.surrogates.warps import Warp
from otdirectional._core.tracing.rays import Rays
from otdirectional._core.verify.prediction import Prediction
from otdirectional._core.verify.tally import Tally

# What a run was asked, what it has paid for, and what was fixed before each check was answered.
FACTS: dict[type, str] = {
    Logic: "Logic: is_union columns gates members",
    Bundles: "Bundles: firsts counts signs labels centres allowances has_failed",
    Scenarios: "Scenarios: discrete positions left_out",
    DiscreteInput: "DiscreteInput: index lower upper cell_levels values weights codes direction",
    engine.State: """EngineState: seed table gradients cheap_run rounds fits comparisons checks
        verification verifications obstacle pending recalled search_seed is_dense=needs_all_inputs
        scenarios turns cheap_cost is_rehearsed guide=forecast followed | leads notes has_cache""",
    table.Table: "Table: points parts purposes taught=in_training_set cheap measured outputs",
    gradients.Gradients: """Gradients: rows points parts vectors adjoint latest table_size
        is_adjoint_wrong""",
    engine.Fit: "Fit: size excess probability design",
    engine.Request: "Request: points purposes draw sloped=gradient_points bases | follow_ups",
    engine.Draw: "Draw: guide=frozen is_top_up checks rows predicted details",
    engine.Checks: "Checks: pool picks=selection picked=rows margins ratios=factors",
    pool.Pool: "Pool: surrogate=predictor points weights means deviations cases groups",
    LikelihoodPool: """LikelihoodPool: surrogate=predictor points weights means deviations cases
        groups log_guesses noises exact_cases widening""",
    LifePool: """LifePool: predictor points weights means deviations cases groups horizons survived
        level_scores is_checked log_guesses noises masses mass_variances on_coarser_grids lives
        instant_scores""",
    engine.Verification: """Verification: guide=frozen predicted tally samples batches extremes
        is_discredited hits tables""",
    Prediction: """Prediction: integrals scatters=pool_variances foreseen=check_variances
        units=typical_corrections""",
    Tally: """Tally: checks integrals corrections squares foreseen=predicted_squares pool_squares
        floor_sums""",
    # Further checks of a frozen forecast must be drawn from the same law.
    engine.Forecast: """Guide: surrogate=predictor density=proposal levels prediction candidates
        errors""",
    Case: "Case: lower upper centre logic target cost",
    CaseDensity: "CaseDensity: cases densities",
    LifeDensity: """LifeDensity: cases densities anchors owners shares horizons given_history
        dates log_evidence""",
    PointDensity: "PointDensity: centres shares width",
    StateDensity: "StateDensity: scenarios inputs centres shares tables",
    ShapedDensity: "ShapedDensity: components shares",
    Subsets: "Subsets: inputs scenarios lower upper strata",
    Stratum: "Stratum: levels thresholds steps share",
    Component: "Component: centre axes widths",
    UpdatedDensity: """UpdatedDensity: cases densities measured log_evidence mean widening bias
        is_too_sharp""",
    # DIS keeps no table of its calls, so its state is all that is left of them.
    dis.State: """ImportanceState: exploration estimate extra_passes plane_share batch batch_weights
        fitted cost fallback""",
    exploration.Exploration: """Exploration: planes training first_level estimates unexplained
        overlooked coverage unreached""",
    batches.Batch: "Batch: values rays unit unsearched root_error unresolved",
    dis.Fallback: "Fallback: estimator size passes",
    TrainingRays: "TrainingRays: directions weights families",
    Coverage: "Coverage:",
}

# What a result tells its user. A predictor is plain arrays, and holds no place on a tuning grid.
ANSWERS: dict[type, str] = {
    estimate.Estimate: "Estimate: probability variance rays draws freedom progress doubts findings",
    estimate.Doubt: "Doubt:",
    engine.Obstacle: "Obstacle:",
    dis.Estimator: "Estimator:",
    Findings: "Findings: records",
    Rays: "Rays: directions lower upper share radial_dimension offsets units=clusters members",
    WeightedPoints: "WeightedPoints: points weights units=clusters members",
    unknown.Bounds: "Bounds: lower upper retries outside",
    unknown.Retries: "Retries: safe failed unanswered",
    Draws: "Draws: values",
    Strata: "Strata: t_statistic chosen stratum_probabilities allocation resolution orientation",
    Resolution: "Resolution: deviation noise is_saturated ranks",
    sequential.Passes: "Passes: count independent_variance factors notes",
    sequential.Factor: "Factor: sigma threshold ratio variance acceptance calls span",
    reporting.Densities: "Densities: main sampling planes peaks exploration estimator",
    Mixture: "Mixture: weights means concentrations",
    TangentPlanes: "TangentPlanes: normals distances reaches exact gradients",
    guidance.Guidance: """Guidance: surrogate comparisons points unsearched verifications obstacle
        is_handed_over recalled is_adjoint_wrong lacks_adjoint scenarios levels guide""",
    audit.Audit: "Audit: predicted checks variance_terms",
    audit.CheckTable: "CheckTable: points weights chances outcomes",
    Curve: "Curve: levels probabilities variances freedom",
    Fragility: "Fragility: places probabilities variations freedom",
    Lifetime: """Lifetime: probabilities variations hazards hazard_variations first_instant
        freedom grid_error design_point design_instant factors""",
    Design: "Design: point constraints is_foreseen_feasible=is_predicted_feasible history",
    Update: "Update: points weights log_evidence variation widening",
    Surrogate: """Surrogate: logic caution=deviation_inflation centre level design span=subspace
        is_inner=is_reduced scenarios process trend envelope bumps measured""",
    Calibration: """Calibration: logic deviation_inflation centre level design subspace is_reduced
        scenarios inputs knots margins deviations effects""",
    GaussianProcess: "GaussianProcess: points margins kernel warp score",
    Kernel: "Kernel: metric parameters",
    Warp: "Warp: side scale",
    Trend: "Trend: process factors",
    Envelope: "Envelope: offsets slopes",
    Bump: "Bump: part depth axes offsets error",
    Outputs: "Outputs: surrogate offsets scales",
    Subspace: "Span: basis",
}

# Records of the layers above this one, by the name of their class, which is marked ``@stored``.
OF_HIGHER_LAYERS: dict[str, str] = {
    "Record": """Record: method status warnings calls nan_points freedom rays clip pinned history
        findings grid law provenance gradients cheap_calls""",
    "OutputsOfParts": "OutputsOfParts: part bound factor",
    "Datum": "Datum: name event value error",
    "Parameters": "Parameters: indices names lower upper is_logarithmic",
    "DesignData": "DesignData: cost inequalities parameters targets catalogues",
    "Witness": "Witness: point outputs usual",
    "Ledger": """Ledger: calls failures nan_points clip grid is_clipped retries gradients
        cheap_calls""",
    "Evaluations": "Evaluations: inputs outputs margins calls input_names output_names",
    "Checkpoint": "Checkpoint: ledger latest history draws",
}
