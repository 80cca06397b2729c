import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from gwaslearner.formats import containers


@pytest.fixture
def write(tmp_path):
    """Write text or bytes to a file. In text, "|" stands for a tab."""

    def write(content, name="file.txt"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.replace("|", "\t").encode())
        return path

    return write


@pytest.fixture
def small_blocks(monkeypatch):
    """Make a few hundred rows span many blocks, as a real file's do."""
    monkeypatch.setattr(containers, "FIRST_BLOCK", 2048)
    monkeypatch.setattr(containers, "BLOCK", 4096)


@pytest.fixture(scope="session")
def truth():
    """Simulated results, with a round position, an indel and an X row among them."""
    rng = np.random.default_rng(0)
    n = 200
    first = rng.integers(0, 4, n)
    table = pd.DataFrame(
        {
            "chrom": [*map(str, np.sort(rng.integers(1, 23, n - 1))), "X"],
            "pos": [100_000, *rng.integers(1_000_000, 50_000_000, n - 1)],
            "rsid": [f"rs{number}" for number in range(1, n + 1)],
            "effect_allele": np.array([*"ACGT"])[first],
            "other_allele": np.array([*"ACGT"])[(first + rng.integers(1, 4, n)) % 4],
            "beta": rng.normal(0, 0.1, n).round(5),
            "se": rng.uniform(0.03, 0.1, n).round(5),
            "eaf": rng.uniform(0.01, 0.99, n).round(4),
        }
    )
    table.loc[3, "effect_allele"] = "TGA"
    return table.assign(z=table.beta / table.se, p=2 * norm.sf(abs(table.beta / table.se)))


@pytest.fixture(scope="session")
def finngen(truth):
    """The same results as FinnGen would write them, with empty cells and text that holds separators."""
    table = pd.DataFrame(
        {
            "#chrom": truth.chrom.replace("X", "23"),
            "pos": truth.pos,
            "ref": truth.other_allele,
            "alt": truth.effect_allele,
            "rsids": truth.rsid,
            "nearest_genes": "GENE1",
            "pval": truth.p,
            "beta": truth.beta,
            "sebeta": truth.se,
            "af_alt": truth.eaf,
        }
    )
    table.loc[[2, 150], "nearest_genes"] = None
    table.loc[[5, 160], "nearest_genes"] = "GENE2,GENE3; type 2"
    return table


@pytest.fixture(scope="session")
def assert_true_rows(truth):
    def check(rows, fields="chrom pos effect_allele other_allele beta se z p eaf rsid"):
        for name in fields.split():
            expected = truth[name].tolist()
            assert rows[name].to_list() == (pytest.approx(expected) if truth[name].dtype == float else expected), name

    return check
