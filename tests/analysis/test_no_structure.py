"""Matrices too small to have factors still go all the way to a report."""

import pytest

from gwaslearner.analysis.evaluation import Evaluation, evaluate
from gwaslearner.analysis.gather_results import gather_results
from gwaslearner.analysis.run_fits import Analysis, analyse
from gwaslearner.report.answer import headlines
from gwaslearner.report.write import write_report
from gwaslearner.simulation.population_pairs import SimulatedPair, sparse_pair


@pytest.mark.filterwarnings("ignore::gwaslearner.AnalysisWarning")
@pytest.mark.parametrize(
    ("p", "q", "known", "words", "answer"),
    [
        (0, 6, True, "0 variants", "Unclear"),
        (2, 6, False, "2 variants", "Unclear"),
        (400, 1, True, "1 phenotype", "Yes"),
        (200, 3, False, "3 phenotypes", "Yes"),
    ],
)
def test_the_report_says_so_and_leaves_out_the_factors(p, q, known, words, answer, tmp_path):
    pair = sparse_pair(0, p=400, q=q, share=0.3)
    pair = SimulatedPair(pair.truth[:, :p], pair.z[:, :p], pair.noise_cov if known else None, pair.positions[:p])
    matrices, config = pair.as_run(evaluation={"folds": 2})
    analyse(matrices, config).save(tmp_path / "fits")
    evaluate(matrices, config).save(tmp_path / "evaluation")
    manifest = {"config": config.model_dump(mode="json"), "versions": {"gwaslearner": "0"}, "warnings": []}
    stored = Analysis.load(tmp_path / "fits"), Evaluation.load(tmp_path / "evaluation")
    results = gather_results(matrices, *stored, None, config, manifest | {"inputs": {}, "timings": {}})
    page = write_report(results, tmp_path, formats=[]).read_text("utf-8")
    lines = headlines(results)
    assert f"How many latent factors? None: with {words} there is no latent structure to find." in lines
    assert lines[0].startswith(f"Did transfer help? {answer}")
    assert "arimax" not in page
    assert not {"factors.tsv", "scree.tsv", "matches.tsv"} & {path.name for path in (tmp_path / "tables").iterdir()}
