"""Everything that the report shows, gathered from a run's stages."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from gwaslearner.analysis.evaluation import Evaluation
from gwaslearner.analysis.interpretation import distance_table, factor_table, gene_table, match_table, score_table
from gwaslearner.analysis.matrix_tables import gather_data
from gwaslearner.analysis.run_fits import Analysis
from gwaslearner.config import Config
from gwaslearner.ingest.matrices import Matrices
from gwaslearner.model.fit import LearnerFit
from gwaslearner.results import Results, Statistics


def gather_results(
    matrices: Matrices,
    analysis: Analysis,
    evaluation: Evaluation | None,
    genes: pd.DataFrame | None,
    config: Config,
    manifest: Mapping[str, Any],
) -> Results:
    fits = analysis.fits
    tables = {field.name: pd.DataFrame() for field in fields(Statistics)} | analysis.diagnostics
    if analysis.summary.has_factors:
        tables |= {
            "factors": factor_table(fits),
            "phenotype_scores": score_table(fits, "phenotype").astype({"phenotype": str}),
            "variant_scores": score_table(fits, "variant"),
            "distances": distance_table(fits),
            "matches": match_table(fits),
        }
        if genes is not None and config.genes:
            tables["gene_scores"] = gene_table(fits, matrices.variants, genes, config.genes.flank)
    if isinstance(learner := fits.get("learner"), LearnerFit):
        tables["trace"] = pd.DataFrame({"iteration": np.arange(len(learner.trace)), "objective": learner.trace})
        tables["tuning"] = pd.DataFrame(learner.tuning)
    if evaluation:
        tables |= {"evaluation": evaluation.held_out, "downsampling": evaluation.downsampling}
        tables |= {"gain": evaluation.gain, "errors": evaluation.errors}
    estimates = {method: fit.estimate for method, fit in fits.items()}
    verdict = evaluation.verdict if evaluation else None
    return Results(gather_data(matrices), analysis.summary, Statistics(**tables), estimates, manifest, verdict=verdict)
