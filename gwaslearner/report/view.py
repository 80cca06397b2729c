"""The results as a reader meets them: named, ordered and cut to their top rows."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gwaslearner.report.locus_view import LocusView
from gwaslearner.results import Results
from gwaslearner.runtime.messages import listing

METHOD_NAMES = {
    "learner": "LEARNER",
    "dlearner": "D-LEARNER",
    "empirical_bayes": "Empirical Bayes",
    "target_svd": "Target-only SVD",
    "source_svd": "Source-only SVD",
    "unshrunk": "Raw data",
    "zero": "Predicting zero",
}
ROTATION_NAMES = {"none": "Unrotated", "varimax": "Varimax"}
SCALE_NAMES = {"z": "z-score", "maf": "MAF-standardised effect", "beta": "Effect size"}
FACTOR = ["method", "rotation", "factor"]

Loadings = dict[tuple[str, str], NDArray[np.float64]]


def in_order(methods: Iterable[str]) -> list[str]:
    """Return the distinct methods in the order of every table and figure."""
    return sorted(set(methods), key=list(METHOD_NAMES).index)


def basis_key(method: str, rotation: str) -> str:
    """Return `learner` or `learner_varimax`: how the config and the file names call a set of factors."""
    return method if rotation == "none" else f"{method}_{rotation}"


def called(method: str) -> str:
    """Return a method's name as it stands within a sentence."""
    name = METHOD_NAMES[method]
    article = "the " * (method.endswith("_svd") or method == "unshrunk")
    return name if name.isupper() else article + name[0].lower() + name[1:]


def decimals(value: float, form: str = ".2f") -> str:
    """Return a number in this format, with a true minus sign."""
    return f"{value:{form}}".replace("-", "\N{MINUS SIGN}")


def says_nothing(low: Any, high: Any) -> Any:
    """Tell where an interval holds every correlation or gain from -1 to 1."""
    return (low < -0.99) & (high > 0.99)


def power_of_ten(value: float) -> str:
    """Return a threshold as prose has it: in decimals down to 0.001, and to one digit below that."""
    if value >= 1e-3:
        return f"{value:g}"
    mantissa, exponent = f"{value:.0e}".split("e")
    raised = str(int(exponent)).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))
    return f"{mantissa} \N{MULTIPLICATION SIGN} " * (mantissa != "1") + f"10{raised}"


def significant(value: float, digits: int = 4) -> str:
    """Return a number to this many significant digits, or whole where it has more than those."""
    return f"{value:,.0f}" if value == 0 or abs(value) >= 10 ** (digits - 1) - 0.5 else f"{value:#.{digits}g}"


def top_rows(scores: pd.DataFrame, count: int) -> pd.DataFrame:
    """Return each factor's highest scores, numbered by `position`. Ties keep the table's order."""
    values = scores["score"].to_numpy()
    groups = scores.groupby(FACTOR, observed=True).indices
    keys = sorted(groups, key=lambda key: (list(METHOD_NAMES).index(key[0]), *key[1:]))
    rows = [groups[key][np.argsort(-values[groups[key]], kind="stable")[:count]] for key in keys]
    top = scores.iloc[np.concatenate(rows)].reset_index(drop=True)
    top = top.astype(dict.fromkeys(top.select_dtypes("category"), "str"))
    top.insert(len(FACTOR), "position", np.concatenate([np.arange(1, len(part) + 1) for part in rows]))
    return top


def loadings(scores: pd.DataFrame, label: str, order: pd.Index) -> Loadings:
    """Return a long table's loadings as one labels x factors matrix for each method and rotation."""
    codes, labels = pd.factorize(scores[label])
    rows = order.get_indexer(labels)[codes]
    columns, values = scores["factor"].to_numpy() - 1, scores["loading"].to_numpy()
    matrices = {}
    for key, part in scores.groupby(["method", "rotation"], observed=True).indices.items():
        matrices[key] = np.zeros((len(order), columns[part].max() + 1))
        matrices[key][rows[part], columns[part]] = values[part]
    return matrices


@dataclass(frozen=True)
class View:
    """Results together with the user's choices about how to show them."""

    results: Results
    top: int
    top_variants: int
    factor_names: Mapping[str, Sequence[str]]
    seed: int

    @cached_property
    def methods(self) -> list[str]:
        return in_order(self.results.estimates)

    @cached_property
    def bases(self) -> list[tuple[str, str]]:
        """Each method with each rotation; none where there are no factors."""
        methods = self.methods if self.results.summary.has_factors else []
        return [(method, rotation) for method in methods for rotation in ROTATION_NAMES]

    @cached_property
    def rotations(self) -> list[str]:
        """The rotations worth showing, the lead first. Varimax leaves a lone factor as it is."""
        if not self.bases:
            return []
        if all(matrix.shape[1] == 1 for matrix in self.phenotype_loadings.values()):
            return ["none"]
        # Varimax factors are the easier to read, unless the user has named only the others.
        named = [rotation for rotation in ROTATION_NAMES if self.factor_name(self.lead_method, rotation, 1)]
        return ["none", "varimax"] if named == ["none"] else ["varimax", "none"]

    @cached_property
    def loci(self) -> LocusView | None:
        return LocusView(self.results.loci, self.results.data.variants.index) if self.results.loci else None

    @property
    def searched_for(self) -> str:
        """Words for the phenotypes that the genome-wide search was limited to; nothing if it took them all."""
        asked = (self.results.manifest["config"]["genomewide"] or {}).get("phenotypes")
        if not (asked and self.results.loci and self.results.loci.genomewide):
            return ""
        return f", for {listing((self.phenotype_names.get(name, name) for name in asked), last=' and ')} only"

    @property
    def target(self) -> str:
        return next(iter(self.results.data.matrices))

    @property
    def sources(self) -> list[str]:
        return list(self.results.data.matrices)[1:]

    @property
    def main_source(self) -> str:
        """The source with most weight, whose SVD is the source-only SVD."""
        return max(self.sources, key=lambda name: self.results.summary.source_weights.get(name, 0))

    @property
    def scale(self) -> str:
        """What a cell holds. Only the user knows the scale of a ready matrix."""
        config = self.results.manifest["config"]
        return SCALE_NAMES[config["scale"]] if config["target"]["cohorts"] else "Association"

    @property
    def lead_method(self) -> str:
        """The method whose factors the report opens with."""
        return self.methods[0]

    @cached_property
    def phenotypes(self) -> pd.DataFrame:
        """The phenotypes in the user's order or, where that splits a category, by ICD-10 category."""
        table = self.results.data.phenotypes
        if table["category"].isna().all():
            return table
        table = table.assign(category=table["category"].fillna("Other"))
        category = table["category"]
        if (category != category.shift()).sum() == category.nunique():
            return table
        order = table.sort_values("icd10", kind="stable")["category"].unique()
        return table.iloc[np.argsort(pd.Index(order).get_indexer(category), kind="stable")]

    @cached_property
    def phenotype_names(self) -> dict[str, str]:
        """Every phenotype's name. One that is not in the matrices goes by its id."""
        qq, names = self.results.data.qq, self.phenotypes["name"].to_dict()
        others = [*(self.loci.counts.index if self.loci else []), *([] if qq.empty else qq["phenotype"].unique())]
        return names | {other: other for other in sorted(others) if other not in names}

    @cached_property
    def featured(self) -> list[str]:
        """The target's phenotypes, those to which transfer adds most loci first."""
        return list(dict.fromkeys([*(self.loci.counts.index if self.loci else []), *self.phenotypes.index]))

    def variant_names(self, variants: pd.Series) -> list[str]:
        """Return each variant's rsID, or its label where it has none."""
        rsids = self.results.data.variants["rsid"].reindex(variants)
        return [label if pd.isna(rsid) else rsid for label, rsid in rsids.items()]

    def factor_name(self, method: str, rotation: str, factor: int) -> str:
        """Return the user's name for a factor, or nothing."""
        names = self.factor_names.get(basis_key(method, rotation), [])
        return names[factor - 1] if factor <= len(names) else ""

    @cached_property
    def phenotype_loadings(self) -> Loadings:
        return loadings(self.results.statistics.phenotype_scores, "phenotype", self.phenotypes.index)

    @cached_property
    def variant_loadings(self) -> Loadings:
        return loadings(self.results.statistics.variant_scores, "variant", self.results.data.variants.index)

    @cached_property
    def tops(self) -> dict[str, pd.DataFrame]:
        """The top rows of `phenotypes`, `variants` and, where known, `genes`, each with a display `name`."""
        statistics = self.results.statistics
        if not self.bases:
            return {}
        phenotypes = top_rows(statistics.phenotype_scores, self.top)
        variants = top_rows(statistics.variant_scores, self.top_variants)
        tops = {
            "phenotypes": phenotypes.assign(name=phenotypes["phenotype"].map(self.phenotype_names)),
            "variants": variants.assign(name=self.variant_names(variants["variant"])),
        }
        if not statistics.gene_scores.empty:
            genes = top_rows(statistics.gene_scores, self.top_variants)
            tops["genes"] = genes.assign(name=genes["gene"])
        return tops

    def top_of(self, kind: str, method: str, rotation: str) -> dict[int, pd.DataFrame]:
        """Return one set of factors' top rows, by factor."""
        table = self.tops[kind]
        chosen = table[(table["method"] == method) & (table["rotation"] == rotation)]
        return dict(iter(chosen.groupby("factor")))

    def factor_labels(self, method: str, rotation: str) -> list[str]:
        """Return each factor's number with its name or, failing that, its top phenotype."""
        return [
            f"{factor}: {self.factor_name(method, rotation, factor) or rows['name'].iloc[0]}"
            for factor, rows in self.top_of("phenotypes", method, rotation).items()
        ]
