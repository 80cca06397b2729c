"""What `empirical_bayes` returns."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from gwaslearner.errors import InputError, warn
from gwaslearner.model.arrays import Array, Labelled, Labels, Matrix
from gwaslearner.model.bayes.bayes_input import Estimates, in_columns, known_columns, read_populations
from gwaslearner.model.bayes.prior import Posterior, Prior
from gwaslearner.model.fit import Fit
from gwaslearner.model.svd import Spectrum
from gwaslearner.model.transfer import MatrixOrList
from gwaslearner.runtime.messages import counted

_CHECKED_ROWS = 1000
_LARGEST_MEDIAN_Z = 10


@dataclass(frozen=True, kw_only=True, eq=False)
class BayesFit(Fit):
    """An empirical Bayes fit. Its estimate is not low-rank; its factors are that estimate's leading ones.

    Attributes
    ----------
    prior
        What `predict` applies; None for a fit that was saved in format 1.
    """

    _mean: Array = field(repr=False)
    _sd: Array = field(repr=False)
    _lfsr: Array = field(repr=False)
    prior: Prior | None = field(default=None, repr=False)
    _columns: list[pd.Index | None] = field(default_factory=list, repr=False)
    """The phenotypes of the prior's populations."""
    _z_scale: bool = field(default=False, repr=False)
    """Whether the estimate holds z-scores although the prior was learnt with SEs, as in a run."""

    @classmethod
    def of(
        cls,
        prior: Prior,
        posterior: Posterior,
        target: Array,
        labels: Labels,
        columns: list[pd.Index | None],
        rank: int,
        *,
        z_scale: bool = False,
    ) -> "BayesFit":
        """Gather a fit. `posterior` is on the scale of `target`."""
        mean, sd, lfsr = posterior
        return cls(
            method="empirical_bayes",
            rank=rank,
            prior=prior,
            _svd=Spectrum(mean).truncate(rank),
            _labels=labels,
            _energy=float(np.square(np.where(np.isnan(target), mean, target)).sum()),
            _mean=mean,
            _sd=sd,
            _lfsr=lfsr,
            _columns=columns,
            _z_scale=z_scale,
        )

    @property
    def estimate(self) -> Labelled:
        """The posterior mean of each cell."""
        return self._labels.on_cells(self._mean.copy())

    @property
    def posterior_sd(self) -> Labelled:
        """The posterior standard deviation of each cell."""
        return self._labels.on_cells(self._sd.copy())

    @property
    def lfsr(self) -> Labelled:
        """The local false sign rate: the posterior chance that a cell's sign is wrong, or its effect zero."""
        return self._labels.on_cells(self._lfsr.copy())

    def predict(
        self,
        *,
        target: Matrix,
        source: MatrixOrList | None = None,
        target_se: Matrix | None = None,
        source_se: MatrixOrList | None = None,
    ) -> Posterior:
        """Apply the prior to other variants. Nothing is learnt from them, and each row's result is its own.

        Parameters
        ----------
        target, source
            Variants x phenotypes, with NaN for missing. DataFrames are aligned by label, and may lack phenotypes;
            those that the fit does not know are left out, with a warning.
            The sources are those of the fit, in the same order; None means that no source has these variants.
        target_se, source_se
            Each cell's standard error, needed where the fit had them. Only the fit of a run on the z scale also
            takes z-scores alone, as if their SEs were typical.

        Returns
        -------
        Posterior
            `estimate`, `posterior_sd` and `lfsr`, each of shape (n_variants, n_phenotypes), with the labels and units
            of `target`.

        Raises
        ------
        InputError
            If the fit has no prior, or it lacks the sources or SEs that it was made with, or it knows none of a
            matrix's phenotypes.

        Warns
        -----
        AnalysisWarning
            If the values and SEs seem to be in other units than the fit's.

        Examples
        --------
        >>> import numpy as np
        >>> from gwaslearner import empirical_bayes
        >>> rng = np.random.default_rng(0)
        >>> truth = 5 * rng.normal(size=(3000, 1)) * (rng.random((3000, 1)) < 0.1)
        >>> z0, z1 = (size * truth + rng.normal(size=truth.shape) for size in (1, 2))
        >>> fit = empirical_bayes(target=z0, source=z1, noise_cov=np.eye(1))
        >>> (fit.predict(target=[[2.0], [2.0]], source=[[6.0], [0.0]]).lfsr < 0.05).ravel().tolist()
        [True, False]
        """
        if self.prior is None:
            raise InputError("This fit was saved in format 1, and has no prior to predict with. Fit it again.")
        phenotypes = self._labels.phenotypes
        lone = phenotypes[0] if phenotypes is not None and len(phenotypes) == 1 else None
        populations, labels = read_populations(target, source, target_se, source_se, lone)
        count, rows = len(self.prior.populations), len(populations[0].beta)
        if len(populations) not in (1, count):
            raise InputError(
                f"The fit was made with {counted(count - 1, 'source')}, and is given {len(populations) - 1}."
            )
        if populations[0].phenotypes is None and populations[0].beta.shape[1] == self._mean.shape[1]:
            populations[0] = populations[0]._replace(phenotypes=phenotypes)
        # A fit of arrays has no labels, and takes the target's order of phenotypes for every population's.
        unlabelled = self._columns[0] is None and populations[0].beta.shape[1] == self._mean.shape[1]
        wanted = [populations[0].phenotypes] * count if unlabelled else self._columns
        populations = [known_columns(*pair) for pair in zip(populations, wanted, strict=False)]
        labels = Labels(labels.variants, populations[0].phenotypes)

        beta, se = [], []
        for number, (known, columns) in enumerate(zip(self.prior.populations, wanted, strict=True)):
            width = len(known.columns)
            if number >= len(populations):
                absent = np.full((rows, width), np.nan)
                populations.append(Estimates("source", absent, absent, None))
            self._check_units(populations[number], known.typical_se)
            values, errors, places = in_columns(populations[number], columns, width)
            if errors is None and (known.typical_se != 1).any():
                if not self._z_scale:
                    name = "source" if number else "target"
                    raise InputError(f"The fit was made with standard errors for the {name}. Give {name}_se.")
                values = values * known.typical_se
            if number == 0:
                shown, unit = places, known.typical_se[places] if errors is None else 1.0
            beta.append(values)
            se.append(errors)
        mean, sd, lfsr = (cells[:, shown] for cells in self.prior.predict_in_threads(beta, se))
        return Posterior(*map(labels.on_cells, (mean / unit, sd / unit, lfsr)))

    def _check_units(self, population: Estimates, typical_se: Array) -> None:
        """Warn of betas where the prior is on z-scores, and of z-scores that come with their betas' SEs."""
        if population.se is None:
            return
        name, step = population.name, len(population.beta) // _CHECKED_ROWS + 1
        beta, se = population.beta[::step], population.se[::step]
        if not (seen := ~np.isnan(beta + se)).any():
            return
        if (typical_se == 1).all() and not 0.3 < (size := np.median(se[seen])) < 3:
            warn(
                f"The fit was made without standard errors for {name}, and those given have a median of {size:.2g}. "
                "If it was made from z-scores, pass beta / SE and no SEs: the prior is not in the units of beta."
            )
        elif self._z_scale and (size := np.median(np.abs(beta / se)[seen])) > _LARGEST_MEDIAN_Z:
            warn(
                f"The median of |{name} / SE| is {size:,.0f}. With SEs the values must be betas. "
                "If they are a run's z-scores, multiply them by their SEs."
            )
