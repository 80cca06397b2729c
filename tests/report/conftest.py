"""Made-up results of any shape. The report computes nothing, so their numbers need only be plausible."""

import itertools
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from gwaslearner.config import Config
from gwaslearner.report.view import View
from gwaslearner.report.write import write_report
from gwaslearner.results import Data, Loci, Results, Statistics, Summary, Verdict

METHODS = ("learner", "dlearner", "target_svd", "source_svd", "empirical_bayes")
ROTATIONS = ("none", "varimax")


def made_up_data(rng, truth, phenotypes, populations):
    p = len(truth)
    chrom = np.sort(rng.integers(1, 23, p)).astype(str)
    variants = pd.DataFrame(
        {"chrom": chrom, "pos": 1000 * np.arange(1, p + 1), "other_allele": "A", "effect_allele": "G"}
    )
    variants["rsid"] = [f"rs{row + 1}" for row in range(p)]
    variants.index = pd.Index([f"{row.chrom}:{row.pos}:A:G" for row in variants.itertuples()], name="variant")
    ids = phenotypes.index
    matrices = {n: pd.DataFrame(truth + rng.normal(size=truth.shape), variants.index, ids) for n in populations}
    matrices[populations[0]].iloc[0, 0] = np.nan
    files = pd.DataFrame(itertools.product(populations, ids), columns=["population", "phenotype"])
    files.insert(1, "cohort", files["population"].str.lower())
    files = files.assign(
        file=[f"{row}.tsv.gz" for row in files.index],
        layout="finngen",
        effect_allele="alt",
        rows_read=rng.integers(900, 20_000, len(files)),
        lambda_gc=rng.uniform(1, 1.2, len(files)),
        frequency_agreement=np.nan,
        p_agreement=1.0,
        notes="",
        dropped_bad_se=3,
    )
    funnel = pd.DataFrame(
        [("input", "in the files", 0, 9 * p), ("screen", "no signal", 7 * p, 2 * p), ("mhc", "MHC", p, p)],
        columns=["step", "reason", "dropped", "remaining"],
    )
    correlation = pd.DataFrame(0.9 * np.eye(len(ids)) + 0.1, ids, ids)
    origins = dict.fromkeys(populations, "estimated from 9,000 variants")
    qq = files[["population", "cohort", "phenotype"]].merge(pd.DataFrame({"expected": np.linspace(7, 0, 80)}), "cross")
    qq = qq.assign(observed=qq["expected"] ** (1.5 + qq.index // 80 % 7 / 4), low=0.9 * qq["expected"])
    qq["high"] = 1.1 * qq["expected"]
    return Data(matrices, dict.fromkeys(populations, correlation), origins, variants, phenotypes, funnel, files, qq)


def made_up_loci(rng, ids, sources, count, points=300):
    """Return loci over a genome of 10 million variants. The points hold none of the leads, as if each shared a bin."""

    def places(rows):
        chrom = rng.integers(1, 23, rows)
        return {"chrom": chrom.astype(str), "pos": rng.integers(1, 260_000_000 - 9_500_000 * chrom)}

    table = pd.DataFrame({"phenotype": rng.choice(ids, count), **places(count), "effect_allele": "G"})
    z, height = rng.normal(0, 4, count), 3 + rng.pareto(1.1, count) * 5
    table = table.assign(
        variant=table["chrom"] + ":" + table["pos"].astype(str) + ":A:G",
        rsid=[f"rs{7_000_000 + row}" for row in range(count)],
        gene=[f"GENE{row}" for row in range(count)],
        gene_distance=rng.choice([0, 5000], count),
        found_by=np.where(np.abs(z) > 5.45, "target", "transfer"),
        in_source=rng.random(count) < 0.7,
        differs=rng.random(count) < 0.1,
        beta=0.02 * z,
        p=np.exp(-(z**2) / 2),
        posterior_beta=0.015 * z,
        posterior_sd=0.004,
        lfsr=10**-height,
        neg_log10_lfsr=height,
        best_neg_log10_p=z**2 / 4.1,
    )
    for source in sources:
        table[f"source_beta_{source}"], table[f"source_p_{source}"] = 0.018 * z, 10 ** -rng.uniform(1, 20, count)
    dots = grid(rng, {"phenotype": ids, "series": ["target", "posterior"], "dot": range(points)}, height=(0.5, 2.9))
    dots = dots.drop(columns="dot").assign(**places(len(dots)))
    return Loci(table, dots, 3_000_000_000 // points, True, True, 10_000_000, 5e-8, 1e-3, 250_000, 3)


def scores(bases, label, labels):
    parts = [
        pd.DataFrame({"method": method, "rotation": rotation, "factor": factor, label: labels, "loading": column})
        for (method, rotation), basis in bases.items()
        for factor, column in enumerate(basis.T, 1)
    ]
    table = pd.concat(parts, ignore_index=True)
    return table.assign(score=table["loading"] ** 2, cos2=table["loading"].abs())


def grid(rng, keys, **ranges):
    table = pd.DataFrame(itertools.product(*keys.values()), columns=list(keys))
    return table.assign(**{name: rng.uniform(*ends, len(table)) for name, ends in ranges.items()})


def made_up_statistics(rng, data, u, v, methods):
    rank, ids = u.shape[1], data.phenotypes.index
    factors = {"rotation": ROTATIONS, "factor": range(1, rank + 1)}
    each, populations = {"method": methods, **factors}, {"population": list(data.matrices)}

    def near(basis):
        keys = itertools.product(methods, ROTATIONS)
        return {key: np.linalg.qr(basis + 0.2 * basis.std() * rng.normal(size=basis.shape))[0] for key in keys}

    tuning = grid(rng, {"lambda1": np.logspace(0, 4, 9), "lambda2": [0.1, 1.0, 10.0]}, mse=(1, 1.1))
    tuning.insert(1, "lambda1_phenotypes", tuning["lambda1"])
    matches = grid(rng, {**each, "other_method": methods}, congruence=(0.6, 1), variant_congruence=(0, 1))
    matches = matches.query("method != other_method")
    associations = grid(
        rng,
        {"variant": data.variants.index[:5], "phenotype": ids[:6]},
        **dict.fromkeys(["target", "estimate"], (1, 2)),
        source=(4, 8),
        posterior_sd=(0.3, 0.5),
        target_lfsr=(0.1, 0.3),
        lfsr=(0, 0.01),
    )
    return Statistics(
        factors=grid(rng, each, singular_value=(10, 90), variance_explained=(0, 0.1)),
        phenotype_scores=scores(near(v), "phenotype", ids),
        variant_scores=scores(near(u), "variant", data.variants.index).astype({"variant": "category"}),
        gene_scores=grid(rng, {**each, "gene": ["FADS1", "TCF7L2", "SEPT9"]}, score=(0, 0.3)).assign(variants=2),
        scree=grid(rng, {**populations, "component": range(1, len(ids) + 1)}).assign(
            singular_value=lambda table: 40 + 100 / table["component"], threshold=60.0
        ),
        tuning=tuning.assign(best=tuning["mse"] == tuning["mse"].min()),
        trace=pd.DataFrame({"iteration": range(9), "objective": 5e6 + 1e4 * 0.4 ** np.arange(9)}),
        distances=grid(rng, {"method": methods, "other_method": methods}, d_u=(0, 1), d_v=(0, 1)),
        matches=matches.assign(other_factor=matches["factor"], shared=matches["congruence"] > 0.85),
        overlap=grid(
            rng, {**populations, "factor": factors["factor"]}, singular_value=(50, 90), noise_value=(30, 45)
        ).assign(suspect=lambda table: table["singular_value"] < 55),
        factor_stability=grid(rng, factors, congruence=(0.9, 1), congruence_low=(0.5, 0.9)),
        phenotype_stability=grid(rng, {**factors, "phenotype": ids}, frequency=(0, 1)),
        associations=associations,
        evaluation=grid(rng, {"fold": range(1, 6), "method": methods}, mse=(1, 1.2), q025=(0, 0.002), q975=(5, 6)),
        downsampling=grid(rng, {"c": [0.5], "method": [*methods, "unshrunk"]}, mse=(0.1, 0.7)),
        gain=grid(
            rng,
            {"method": [method for method in methods if "svd" not in method], "phenotype": [None, *ids]},
            mse=(0.2, 0.3),
            mse_without_source=(0.3, 0.4),
            gain=(0.2, 0.3),
            gain_low=(0.1, 0.2),
            gain_high=(0.3, 0.4),
        ),
        errors=grid(
            rng,
            {"method": [*methods, "unshrunk", "zero"]},
            mse=(0.1, 0.7),
            mse_low=(0, 0.1),
            mse_high=(0.7, 1),
            held_out_mse=(1, 2),
        ),
        concordance=grid(
            rng,
            {"source": list(data.matrices)[1:], "phenotype": [None, *ids]},
            correlation=(0.7, 0.8),
            low=(0.6, 0.7),
            high=(0.8, 0.9),
        ),
        sharing=grid(
            rng, {**populations, "phenotype": ids[:rank]}, expected=(9, 10), observed=(8, 9), margin=(1, 2)
        ).assign(status="shared"),
    )


def made_up_results(phenotypes, *, p=300, rank=2, methods=METHODS, populations=("Japanese", "European"), loci=(400,)):
    if not isinstance(phenotypes, pd.DataFrame):
        ids = pd.Index(phenotypes, name="id")
        phenotypes = pd.DataFrame({"name": ids, "icd10": None, "category": None}, ids)
    rng = np.random.default_rng(0)
    u, v = rng.standard_t(4, (p, rank)), 0.3 * rng.standard_t(2, (len(phenotypes), rank)).clip(-9, 9)
    data = made_up_data(rng, u @ v.T, phenotypes, populations)
    statistics = made_up_statistics(rng, data, u, v, methods)
    best = statistics.tuning.query("best").iloc[0]
    summary = Summary(
        **dict.fromkeys(["rank", "source_rank", "screenot_rank"], rank),
        **best[["lambda1", "lambda1_phenotypes", "lambda2"]].to_dict(),
        rank_by_screenot=True,
        whitened=False,
        source_weights=dict.fromkeys(populations[1:], 1 / (len(populations) - 1)),
        d_u=1.1,
        d_v=0.7,
        d_u_random=1.99,
        d_v_random=1.79,
        d_max=(2 * rank) ** 0.5,
        signal_captured=0.8,
        tuning="thinning",
        converged=True,
        objective=5e6,
    )
    files = "gwas/{phenotype}.tsv.gz"
    target, *sources = [{"name": n, "cohorts": [{"name": n.lower(), "files": files}]} for n in populations]
    config = Config.model_validate({"target": target, "sources": sources, "genes": {"file": "genes.bed"}})
    manifest = {
        "config": config.model_dump(mode="json"),
        "versions": {"gwaslearner": "0.1.0"},
        "inputs": {"gwas/0.tsv.gz": {"size": 1024}},
        "timings": {"ingest": 1.5},
        "warnings": ["gwas/3.tsv.gz: <i>signs</i> oppose the source's."],
    }
    estimate = pd.DataFrame(u @ v.T, data.variants.index, phenotypes.index)
    verdict = Verdict("gain", methods[0], 0.001, cohort_share=0.9, blocks=200)
    loci = made_up_loci(rng, phenotypes.index, populations[1:], *loci) if loci else None
    return Results(data, summary, statistics, dict.fromkeys(methods, estimate), manifest, loci, verdict)


@pytest.fixture(scope="session")
def make_results():
    return made_up_results


@pytest.fixture(scope="session")
def view_of():
    """Return a function that views results, with some of their statistics replaced."""

    def view(results, *, top=4, factor_names=None, **tables):
        changed = replace(results, statistics=replace(results.statistics, **tables))
        return View(changed, top, 10, factor_names or {}, seed=0)

    return view


@pytest.fixture(scope="session")
def awkward_names():
    return [
        "NA",
        "=1+1",
        "</script><b>",
        "a/b",
        "50%_$x$",
        "喘息",
        "β-thal|*x*",
        "Sjögren's [1] & co",
        "variant",
        "007",
    ]


@pytest.fixture(scope="session")
def results(awkward_names):
    return made_up_results(awkward_names)


@pytest.fixture(scope="session")
def report(results, tmp_path_factory):
    """A folder with the whole report, which lists every phenotype under every factor."""
    folder = tmp_path_factory.mktemp("report")
    names = {"learner": ["R&D <i>", "Second"]}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The figures show a box")  # on a machine without CJK fonts
        write_report(results, folder, title="</title> & co", top=10, factor_names=names, tsv=True)
    return folder
