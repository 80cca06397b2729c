"""A run's fits, with the summary and diagnostics that need the data as well."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from gwaslearner.analysis.associations import association_table
from gwaslearner.analysis.diagnostics import overlap_table, scree_table, stability_tables
from gwaslearner.analysis.model_setup import ModelSetup
from gwaslearner.analysis.table_folder import load_tables, save_tables
from gwaslearner.config import Config
from gwaslearner.ingest.matrices import Matrices
from gwaslearner.model.bayes.bayes_fit import BayesFit
from gwaslearner.model.fit import Fit, LearnerFit
from gwaslearner.model.load import load_fit
from gwaslearner.model.methods import fit_method
from gwaslearner.model.projectors import projector_distance
from gwaslearner.model.transfer import Transfer
from gwaslearner.results import Summary


@dataclass(frozen=True)
class Analysis:
    fits: dict[str, Fit]
    summary: Summary
    diagnostics: dict[str, pd.DataFrame]
    """By the name of their field in the report's Statistics."""

    def save(self, folder: Path) -> None:
        save_tables(self.diagnostics, folder / "diagnostics")
        for method, fit in self.fits.items():
            fit.save(folder / f"{method}.npz")
        record = {"methods": list(self.fits), "summary": asdict(self.summary)}
        (folder / "summary.json").write_text(json.dumps(record, indent=2) + "\n", encoding="utf-8")

    @classmethod
    def load(cls, folder: Path) -> "Analysis":
        record = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
        fits = {method: load_fit(folder / f"{method}.npz") for method in record["methods"]}
        return cls(fits, Summary(**record["summary"]), load_tables(folder / "diagnostics"))


def analyse(matrices: Matrices, config: Config) -> Analysis:
    """Choose the rank, fit each method, and check what the fits can bear."""
    setup = ModelSetup(matrices, config)
    transfer = setup.prepare()
    transfer.check_low_rank()
    names = [population.name for population in (matrices.target, *matrices.sources)]
    scree = scree_table(transfer, names, config.model.max_rank)

    # The two SVDs are behind the summary and the overlap check, whether or not they are reported as methods.
    fits = {
        method: fit_method(method, transfer, setup.options)
        for method in dict.fromkeys([*setup.methods, "target_svd", "source_svd"])
    }
    source = matrices.sources[int(transfer.weights.argmax())]
    diagnostics = {
        "scree": scree,
        "overlap": overlap_table(
            [(matrices.target, fits["target_svd"]), (source, fits["source_svd"])], config.model.whiten
        ),
    }
    if isinstance(learner := fits.get("learner"), LearnerFit) and config.model.resamples:
        diagnostics |= stability_tables(transfer, learner, setup.options, config.model.resamples, config.report.top)
    if isinstance(bayes := fits.get("empirical_bayes"), BayesFit):
        diagnostics["associations"] = association_table(bayes, matrices.target, source, config.model.false_sign_rate)
    summary = _summarise(transfer, fits, scree[scree["population"] == source.name], names[1:], config)
    return Analysis({method: fits[method] for method in setup.methods}, summary, diagnostics)


def _summarise(
    transfer: Transfer, fits: dict[str, Fit], source_scree: pd.DataFrame, source_names: list[str], config: Config
) -> Summary:
    target, source, learner = fits["target_svd"], fits["source_svd"], fits.get("learner")
    d_u, d_v = space_distances(target, source)
    above = source_scree["singular_value"] > source_scree["threshold"]
    return Summary(
        rank=transfer.rank,
        source_rank=source.rank,
        rank_by_screenot=not isinstance(config.model.rank, int),
        screenot_rank=int(above.sum()) if source_scree["threshold"].notna().all() else None,
        whitened=config.model.whiten,
        source_weights=dict(zip(source_names, transfer.weights.tolist(), strict=True)),
        d_u=d_u,
        d_v=d_v,
        d_max=float(np.sqrt(target.rank + source.rank)),
        signal_captured=transfer.signal_captured,
        tuning=getattr(learner, "tuned_by", None),
        **{
            name: getattr(learner, name, None)
            for name in ("lambda1", "lambda1_phenotypes", "lambda2", "converged", "objective")
        },
    )


def space_distances(fit: Fit, other: Fit) -> tuple[float, float]:
    """Return d_U and d_V, the distances between two fits' variant and phenotype projectors."""
    a, b = fit.factors, other.factors
    return (
        projector_distance(np.asarray(a.variant_loadings), np.asarray(b.variant_loadings)),
        projector_distance(np.asarray(a.phenotype_loadings), np.asarray(b.phenotype_loadings)),
    )
