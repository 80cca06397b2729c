import numpy as np
import pytest


def with_hits(project, rows, places):
    rows = project.redraw(rows)
    return rows.assign(beta=np.where(rows.index.isin(places), 8, np.clip(rows.beta / rows.se, -2, 2)) * rows.se)


def test_each_hit_is_lost_at_one_step_or_kept(project):
    rows = project.gwas(40, chroms=("1", "6"))
    rows.loc[39, "pos"] = 30_000_000
    rows.loc[3, "eaf"] = 0.001
    target, source = with_hits(project, rows, [0, 1, 2, 3, 4, 5, 39]), with_hits(project, rows, [1, 3, 4, 5, 39])
    target.loc[1, ["beta", "se"]] = 2.0, 0.5
    project.pair(target, source.drop(0), "a")
    project.pair(with_hits(project, rows, []), with_hits(project, rows, []).drop([0, 4]), "b")
    losses = project.build({"prune": False}, defaults={}).losses.set_index(["population", "phenotype", "threshold"])
    lost = dict.fromkeys(["harmonise", "screen_se", "screen_require", "maf", "missingness", "mhc"], 1)
    expected = {"hits": 7, "lost_panel": 0, "lost_prune": 0, "kept": 1} | {f"lost_{s}": n for s, n in lost.items()}
    assert losses.loc["EAS", "a", 0.001].to_dict() == expected
    assert losses.loc["EAS", "a", 5e-8].to_dict() == expected | {"hits": 6, "lost_screen_se": 0}
    assert not losses.xs("b", level="phenotype").to_numpy().any()
    assert "screen.se" not in project.warnings
    assert "Nearly all" not in project.warnings


@pytest.mark.parametrize(("where", "message"), [(slice(None), "Next to no variant"), (slice(0, 2), "Nearly all")])
def test_a_trait_that_cannot_pass_the_screen_is_named_once(project, where, message):
    rows = project.gwas(40)
    raw, standard = with_hits(project, rows, [0, 1, 2]), with_hits(project, rows, [5, 6, 7])
    raw.loc[where, ["beta", "se"]] *= 100
    project.pair(raw, raw, "raw")
    project.pair(standard, standard, "standard")
    assert len(project.build({"screen": True}).variants) == 3
    (warning,) = (line for line in project.warnings.splitlines() if "variants.screen.se" in line)
    assert warning.startswith(message)
    assert "raw in EAS" in warning
    assert "standard in" not in warning
    assert len(project.build({"screen": {"se": 10}}).variants) == 6
    assert "screen.se" not in project.warnings
