"""A run's fits, with the summary and diagnostics that need the data as well."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gwaslearner.analysis.associations import association_table
from gwaslearner.analysis.concordance import concordance
from gwaslearner.analysis.crowding import check_factor_loci, fullest_locus
from gwaslearner.analysis.diagnostics import overlap_table, scree_table, stability_tables
from gwaslearner.analysis.genome_blocks import GenomeBlocks
from gwaslearner.analysis.model_setup import SMALLEST_SIDE, ModelSetup
from gwaslearner.analysis.relatedness import identical_sources
from gwaslearner.analysis.run_bayes import fit_run_bayes
from gwaslearner.analysis.shared_factors import sharing_table
from gwaslearner.analysis.table_folder import load_tables, save_tables
from gwaslearner.config import Config
from gwaslearner.errors import warn
from gwaslearner.ingest.matrices import Matrices, PopulationMatrix
from gwaslearner.model.bayes.bayes_fit import BayesFit
from gwaslearner.model.fit import Fit, LearnerFit
from gwaslearner.model.load import load_fit
from gwaslearner.model.methods import fit_method
from gwaslearner.model.projectors import projector_distance, random_distance
from gwaslearner.model.transfer import Transfer
from gwaslearner.results import Summary
from gwaslearner.runtime.messages import listing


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
    """Choose the rank, fit each method, compare the populations, and check what the fits can bear."""
    setup = ModelSetup(matrices, config)
    fits: dict[str, Fit] = {}
    facts, diagnostics = _compare_populations(matrices, config)
    facts |= {"has_factors": min(matrices.target.values.shape) >= SMALLEST_SIDE, "whitened": config.model.whiten}
    facts["fullest_locus"], facts["fullest_count"] = fullest_locus(matrices.variants)
    source = matrices.sources[0]
    if setup.low_rank:
        transfer = setup.prepare()
        transfer.check_low_rank()
        # The two SVDs are behind the summary and the overlap check, whether or not they are reported as methods.
        for method in dict.fromkeys([*setup.methods, "target_svd", "source_svd"]):
            if method == "empirical_bayes":
                fits[method] = fit_run_bayes(matrices, config.scale, transfer.rank)
            else:
                fits[method] = fit_method(method, transfer, setup.options)
        source = matrices.sources[int(transfer.weights.argmax())]
        facts |= _describe_fits(setup, transfer, fits)
        if facts["has_factors"]:
            diagnostics |= _check_factors(setup, transfer, fits, source)
            scree = diagnostics["scree"][diagnostics["scree"]["population"] == source.name]
            facts["screenot_rank"] = int((scree["singular_value"] > scree["threshold"]).sum())
    elif "empirical_bayes" in setup.methods:
        fits["empirical_bayes"] = fit_run_bayes(matrices, config.scale, 1)
    if isinstance(bayes := fits.get("empirical_bayes"), BayesFit):
        diagnostics["associations"] = association_table(bayes, matrices.target, source, config.model.false_sign_rate)
    return Analysis({method: fits[method] for method in setup.methods if method in fits}, Summary(**facts), diagnostics)


def _compare_populations(matrices: Matrices, config: Config) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    found, identical, target = concordance(matrices, config), identical_sources(matrices), matrices.target.name
    for source in identical:
        warn(
            f"The source {source} is identical to the target, {target}, so there is nothing to transfer and the fits "
            "are misleading. Check that the config names different files for them."
        )
    for source in (name for name in found.sharing_noise if name not in identical):
        warn(
            f"{source} agrees with {target} more closely than independent samples can. Either they share participants, "
            "which makes every gain look larger than it is, or a noise covariance is too large. Check both."
        )
    for source, phenotypes in found.disagreeing.items():
        warn(
            f"{target} and {source} agree far less on {listing(matrices.phenotypes['name'][phenotypes], last=' and ')} "
            "than on the other phenotypes. Check that both measure the same trait in the same direction."
        )
    facts = {"concordance_basis": found.basis, "uncorrected": found.uncorrected, "disagreeing": found.disagreeing}
    return facts | {"identical": identical}, {"concordance": found.table}


def _check_factors(
    setup: ModelSetup, transfer: Transfer, fits: dict[str, Fit], source: PopulationMatrix
) -> dict[str, pd.DataFrame]:
    matrices, config = setup.matrices, setup.config
    names = [population.name for population in (matrices.target, *matrices.sources)]
    svds = [(matrices.target, fits["target_svd"]), (source, fits["source_svd"])]
    tables = {
        "scree": scree_table(transfer, names, setup.max_rank),
        "overlap": overlap_table(svds, config.model.whiten),
        "sharing": sharing_table(svds, GenomeBlocks.of(matrices.variants)),
    }
    if isinstance(learner := fits.get("learner"), LearnerFit) and config.model.resamples:
        tables |= stability_tables(transfer, learner, setup.options, config.model.resamples, config.report.top)
    check_factor_loci(matrices.variants, fits[setup.methods[0]], pruned="prune" in set(matrices.funnel["step"]))
    return tables


def _describe_fits(setup: ModelSetup, transfer: Transfer, fits: dict[str, Fit]) -> dict[str, Any]:
    target, source, learner = fits["target_svd"], fits["source_svd"], fits.get("learner")
    names, ranks = [source.name for source in setup.matrices.sources], (target.rank, source.rank)
    d_u, d_v = space_distances(target, source)
    return {
        "rank": transfer.rank,
        "source_rank": source.rank,
        "rank_by_screenot": not isinstance(setup.config.model.rank, int) and not transfer.rank_tuned,
        "rank_tuned": transfer.rank_tuned,
        "source_weights": dict(zip(names, transfer.weights.tolist(), strict=True)),
        "d_u": d_u,
        "d_v": d_v,
        "d_u_random": random_distance(*ranks, transfer.target.shape[0]),
        "d_v_random": random_distance(*ranks, transfer.target.shape[1]),
        "d_max": float(np.sqrt(sum(ranks))),
        "signal_captured": transfer.signal_captured,
        "tuning": getattr(learner, "tuned_by", None),
        **{
            name: getattr(learner, name, None)
            for name in ("lambda1", "lambda1_phenotypes", "lambda2", "converged", "objective")
        },
    }


def space_distances(fit: Fit, other: Fit) -> tuple[float, float]:
    """Return d_U and d_V, the distances between two fits' variant and phenotype projectors."""
    a, b = fit.factors, other.factors
    return (
        projector_distance(np.asarray(a.variant_loadings), np.asarray(b.variant_loadings)),
        projector_distance(np.asarray(a.phenotype_loadings), np.asarray(b.phenotype_loadings)),
    )
