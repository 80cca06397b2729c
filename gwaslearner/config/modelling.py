"""The config's keys for the estimators and their evaluation."""

from typing import Annotated, Literal

from pydantic import Field

from gwaslearner.config.values import (
    Conflicts,
    Count,
    File,
    Flag,
    NonNegative,
    Numeric,
    Positive,
    Section,
    Several,
    Whole,
    repeated,
)

Method = Literal["learner", "dlearner", "target_svd", "source_svd", "empirical_bayes"]
Penalty = NonNegative | Annotated[list[NonNegative], Field(min_length=1)]


class Model(Section):
    """The estimators and their tuning."""

    rank: Count | Literal["auto", "target", "tuned"] = "auto"
    """The rank of the target's fits; `auto` is ScreeNOT on the source, and `target` on the target. `tuned` tries
    every rank by validation, and stands in where ScreeNOT finds nothing."""
    source_rank: Count | Literal["auto"] | None = None
    """The rank of the sources' latent spaces, where it differs from `rank`."""
    max_rank: Count | None = None
    """ScreeNOT's upper bound; a third of the shorter side by default."""
    methods: Annotated[list[Method], Field(min_length=1)] | None = None
    """The estimators to fit; by default all, with empirical_bayes where the noise covariance is known."""
    lambda1: Penalty | None = None
    """The penalty on leaving the source's latent spaces. A number fixes it and a list is its grid."""
    lambda1_phenotypes: Penalty | Literal["auto", "same"] | None = None
    """The phenotype space's penalty, which leaves `lambda1` to the variants; `same` ties the two. By default
    it is tuned apart (`auto`) unless `lambda1` is given or `tuning` is `entries`."""
    lambda2: Penalty | None = None
    """The penalty that balances the two factors. A number fixes it and a list is its grid."""
    tuning: Literal["entries", "thinning", "external"] | None = None
    """How the penalties are chosen: on an `external` sample, by data `thinning` (which splits each value into two
    noisy copies, and removes no SNPs), or by cross-validation over `entries`. By default the first that is possible."""
    folds: Several = 4
    """The folds of entry-wise cross-validation."""
    external: File | None = None
    """A labelled matrix from an independent sample of the target population."""
    solver: Literal["auto", "alternating", "simultaneous"] = "auto"
    """`auto` needs no step size, `alternating` is the paper's Algorithm 1, `simultaneous` its packages'."""
    step_size: Positive | None = None
    """The step of the `alternating` and `simultaneous` solvers."""
    max_iter: Count | None = None
    """The most iterations that a solver may take."""
    source_weights: Literal["equal", "similarity"] | list[NonNegative] = "equal"
    """How several sources are weighted: equally, by their likeness to the target, or by a number each."""
    whiten: Flag = False
    """Selects the rank and fits in coordinates where the noise is white."""
    resamples: Whole = 100
    """Resamples of the variants behind LEARNER's stability; 0 for none."""
    false_sign_rate: Annotated[float, Field(gt=0, le=0.5), Numeric] = 0.05
    """The largest local false sign rate in the table of associations that transfer supports."""

    def needing_noise_cov(self) -> list[str]:
        """Name the settings that cannot work without the target's noise covariance."""
        needs = {
            "model.whiten": self.whiten,
            "model.tuning: thinning": self.tuning == "thinning",
            "empirical_bayes in model.methods": "empirical_bayes" in (self.methods or ()),
        }
        return [setting for setting, needed in needs.items() if needed]

    def conflicts(self) -> Conflicts:
        if self.tuning == "external" and not self.external:
            yield ("tuning",), "needs a matrix to tune on. Set model.external"
        if self.step_size and self.solver == "auto":
            yield ("step_size",), "the auto solver takes none. Remove it, or set model.solver to alternating"
        for method in repeated(self.methods or ()):
            yield ("methods",), f"lists {method} twice. Keep one"
        if isinstance(self.source_weights, list) and not any(self.source_weights):
            yield ("source_weights",), "gives no source any weight. Make one of them positive"


class EvaluationSettings(Section):
    """The comparison of the methods."""

    folds: Several = 5
    """The folds of held-out cells."""
    downsample: list[Annotated[float, Field(gt=0, lt=1), Numeric]] = [0.5]
    """Each c mimics a cohort c^2 the size. Needs the noise covariance."""
