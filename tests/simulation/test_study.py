from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from gwaslearner import InputError
from gwaslearner.simulation.scenarios import Scenario
from gwaslearner.simulation.study import load_study, run_study

CONFIG = Path(__file__).parents[2] / "configs" / "simulation.yaml"


def test_the_config_holds_the_papers_scenarios():
    kinds = Counter((s.correlation > 0, s.external, s.overlap > 0) for s in load_study(CONFIG).scenarios())
    assert kinds == {
        (False, False, False): 48,
        (True, False, False): 36,
        (True, True, False): 36,
        (False, False, True): 12,
    }


@pytest.mark.parametrize(("similarity", "d_u"), [("high", 0), ("moderate", 0.40), ("low", 0.78)])
def test_scenarios_have_the_papers_distances_and_noise(similarity, d_u):
    draw = Scenario(similarity=similarity, correlation=0.25).draw(0)
    assert draw.d_u == pytest.approx(d_u, abs=0.015)
    assert (draw.target - draw.truth).var(axis=0).mean() == pytest.approx(0.75 * 0.1, rel=0.02)
    assert np.linalg.matrix_rank(draw.truth) == 4


def test_a_study_resumes_from_a_torn_journal_to_the_same_table(tmp_path):
    config = tmp_path / "study.yaml"
    config.write_text(
        "repetitions: 1\nsimilarities: [low]\nnoise_ratios: [10]\n"
        "designs:\n- {shapes: [[200, 20]], ranks: [2]}\n"
        "- {shapes: [[200, 20]], ranks: [2], correlations: [0.5], external: true}"
    )
    findings = run_study(load_study(config), tmp_path).set_index("finding")
    assert findings.loc["With independent noise, ScreeNOT always picks the true rank (ranks off)", "holds"] == "yes"
    assert {path.name for path in (tmp_path / "figures").glob("*.png")} == {"independent.png", "external.png"}
    summary = pd.read_csv(tmp_path / "summary.tsv", sep="\t")

    journal = tmp_path / "progress.jsonl"
    whole = journal.read_text()
    journal.write_text(whole[:-20])
    run_study(load_study(config), tmp_path)
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "summary.tsv", sep="\t"), summary)
    assert journal.read_text().count("\n") == whole.count("\n") + 1  # only the torn trial ran again


def test_a_rank_past_the_shape_is_refused(tmp_path):
    (tmp_path / "study.yaml").write_text("designs: [{shapes: [[20, 6]], ranks: [7]}]")
    with pytest.raises(InputError, match="shorter side"):
        load_study(tmp_path / "study.yaml")


def test_at_high_similarity_the_source_only_reverses_the_singular_values():
    draw = Scenario(300, 20, similarity="high", noise_ratio=1e20).draw(0)
    u, s, vt = np.linalg.svd(draw.truth, full_matrices=False)
    np.testing.assert_allclose(draw.source, u[:, :4] * s[3::-1] @ vt[:4], atol=1e-8)
