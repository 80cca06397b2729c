import csv
import math
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

from gwaslearner import InputError, read_sumstats
from gwaslearner.formats.sumstats.layouts import LAYOUTS
from gwaslearner.formats.sumstats.options import ReadOptions
from gwaslearner.formats.sumstats.reader import open_sumstats

SAIGE = "Allele1=oa Allele2=ea AC_Allele2=7 AF_Allele2=eaf BETA=beta SE=se Tstat=99 p.value=p"
ALL = "chrom pos effect_allele other_allele beta se z p eaf"
NO_EAF = ALL.removesuffix(" eaf")

# Each column is name=content, where the content is a true value or else a constant.
HEADERS = [
    ("hum0197_bbj", "log_odds", ALL, f"v=label CHR=chrom POS=pos SNPID=rsid {SAIGE} p.value.NA=0.5"),
    (
        "hum0197_eur",
        "log_odds",
        ALL,
        "v=label CHR=chrom POS=pos Allele1=oa Allele2=ea AF_Allele2_UKB=odd_eaf AF_Allele2_FG=even_eaf "
        "Direction=?- BETA=beta SE=se p.value=p",
    ),
    (
        "hum0197_ukb",
        "log_odds",
        ALL,
        "v=label CHR=chrom POS=pos Allele1=oa Allele2=ea AF_Allele2_UKB=eaf BETA=beta SE=se p.value=p",
    ),
    ("saige", "log_odds", ALL, f"CHR=chrom POS=pos MarkerID=rsid {SAIGE} p.value.NA=0.5 Is.SPA=false"),
    ("saige", "unknown", ALL, f"CHR=chrom POS=pos SNPID=rsid {SAIGE} varT=1"),
    (
        "bolt_lmm",
        "linear",
        ALL,
        "SNP=rsid CHR=chrom BP=pos GENPOS=0.4 ALLELE1=ea ALLELE0=oa A1FREQ=eaf BETA=beta SE=se "
        "P_BOLT_LMM_INF=p P_BOLT_LMM=0.5",
    ),
    (
        "regenie",
        "unknown",
        ALL,
        "CHROM=chrom GENPOS=pos ID=rsid ALLELE0=oa ALLELE1=ea A1FREQ=eaf N=9 TEST=ADD BETA=beta SE=se "
        "CHISQ=1 LOG10P=mlogp EXTRA=NA",
    ),
    (
        "neale",
        "linear",
        ALL,
        "variant=label minor_allele=minor minor_AF=maf low_confidence_variant=false n_complete_samples=9 "
        "ytx=1 beta=beta se=se tstat=z pval=p",
    ),
    (
        "pan_ukb",
        "log_odds",
        ALL,
        "chr=chrom pos=pos ref=oa alt=ea af_cases_EUR=0.5 af_controls_EUR=eaf beta_EUR=beta se_EUR=se "
        "neglog10_pval_EUR=mlogp low_confidence_EUR=false",
    ),
    (
        "pan_ukb",
        "unknown",
        ALL,
        "chr=chrom pos=pos ref=oa alt=ea af_meta=eaf beta_meta=beta se_meta=se pval_meta=lnp",
    ),
    (
        "finngen",
        "log_odds",
        ALL,
        "#chrom=chrom pos=pos ref=oa alt=ea rsids=rsid pval=p mlogp=mlogp beta=beta sebeta=se af_alt=eaf "
        "af_alt_cases=0.5",
    ),
    (
        "finngen",
        "log_odds",
        ALL,
        "#chrom=chrom pos=pos ref=oa alt=ea pval=p beta=beta sebeta=se maf=eaf maf_cases=0.5",
    ),
    (
        "finngen_meta",
        "unknown",
        ALL,
        "#CHR=chrom POS=pos REF=oa ALT=ea fg_beta=9 fg_sebeta=9 fg_af_alt=odd_eaf ukbb_af_alt=even_eaf "
        "all_inv_var_meta_beta=beta all_inv_var_meta_sebeta=se all_inv_var_meta_p=p",
    ),
    (
        "gbmi",
        "unknown",
        ALL,
        "#CHR=chrom POS=pos REF=oa ALT=ea all_meta_AF=eaf inv_var_meta_beta=beta inv_var_meta_sebeta=se "
        "inv_var_meta_p=p",
    ),
    ("pheweb", "unknown", ALL, "chrom=chrom pos=pos ref=oa alt=ea pval=p beta=beta sebeta=se af=eaf"),
    (
        "gwas_ssf",
        "log_odds",
        ALL,
        "chromosome=chrom base_pair_location=pos effect_allele=ea other_allele=oa odds_ratio=odds "
        "standard_error=se effect_allele_frequency=eaf neg_log_10_p_value=mlogp rsid=#NA hm_code=10",
    ),
    (
        "gwas_catalog_hm",
        "log_odds",
        ALL,
        "hm_rsid=rsid hm_chrom=chrom hm_pos=pos hm_other_allele=oa hm_effect_allele=ea hm_beta=NA "
        "hm_odds_ratio=odds hm_effect_allele_frequency=eaf chromosome=1 base_pair_location=5 "
        "effect_allele=oa other_allele=ea beta=9 effect_allele_frequency=0.5 standard_error=se p_value=p",
    ),
    (
        "gwas_vcf",
        "unknown",
        ALL,
        "#CHROM=chrom POS=pos ID=rsid REF=oa ALT=ea QUAL=. FILTER=PASS INFO=. FORMAT=keys study=packed",
    ),
    (
        "plink2",
        "log_odds",
        ALL,
        "#CHROM=chrom POS=pos ID=rsid REF=minor ALT=major A1=ea A1_FREQ=eaf TEST=ADD OBS_CT=9 OR=odds "
        "LOG(OR)_SE=se Z_STAT=z P=p ERRCODE=.",
    ),
    (
        "plink2",
        "unknown",
        NO_EAF,
        "#CHROM=chrom POS=pos REF=minor ALT=major A1=ea OMITTED=oa TEST=ADD OBS_CT=9 BETA=beta SE=se NEG_LOG10_P=mlogp",
    ),
    (
        "plink1_regression",
        "log_odds",
        "chrom pos effect_allele beta se z p",
        "CHR=chrom SNP=rsid BP=pos A1=ea TEST=ADD NMISS=9 OR=odds STAT=z P=p",
    ),
    (
        "plink1_assoc",
        "log_odds",
        ALL,
        "CHR=chrom SNP=rsid BP=pos A1=ea F_A=0.5 F_U=eaf A2=oa CHISQ=1 P=p OR=odds",
    ),
    (
        "plink1_qassoc",
        "unknown",
        "chrom pos beta se p",
        "CHR=chrom SNP=rsid BP=pos NMISS=9 BETA=beta SE=se R2=0 T=z P=p",
    ),
    (
        "metal",
        "unknown",
        ALL,
        "MarkerName=label Allele1=ea Allele2=oa Freq1=eaf Effect=beta StdErr=se log(P)=logp Direction=+-",
    ),
    (
        "metal",
        "unknown",
        "rsid effect_allele other_allele z p",
        "MarkerName=rsid Allele1=ea Allele2=oa Weight=9 Zscore=z P-value=p Direction=+-",
    ),
    ("fastgwa", "linear", ALL, "CHR=chrom SNP=rsid POS=pos A1=ea A2=oa N=9 AF1=eaf BETA=beta SE=se P=p"),
    (
        "fastgwa",
        "log_odds",
        ALL,
        "CHR=chrom SNP=rsid POS=pos A1=ea A2=oa N=9 AF1=eaf T=9 SE_T=9 P_noSPA=0.5 BETA=beta SE=se P=p",
    ),
    (
        "daner",
        "log_odds",
        ALL,
        "CHR=chrom SNP=rsid BP=pos A1=ea A2=oa FRQ_A_10=0.5 FRQ_U_20=eaf INFO=1 OR=odds SE=se P=p ngt=0",
    ),
    (
        "pgc",
        "log_odds",
        ALL,
        "#CHROM=chrom ID=rsid POS=pos A1=ea A2=oa FCAS=0.5 FCON=eaf BETA=beta SE=se PVAL=p",
    ),
    ("ldsc", "unknown", "rsid effect_allele other_allele z eaf", "SNP=rsid A1=ea A2=oa Z=z N=9.0 FRQ=eaf"),
    ("cojo", "unknown", "rsid effect_allele beta eaf", "SNP=rsid A1=ea A2=oa freq=eaf b=beta se=se p=p N=9"),
    (
        "gemma",
        "linear",
        ALL,
        "chr=chrom rs=rsid ps=pos allele1=ea allele0=oa af=eaf beta=beta se=se p_wald=p",
    ),
    (
        "snptest",
        "unknown",
        NO_EAF,
        "rsid=rsid chromosome=chrom position=pos alleleA=oa alleleB=ea all_maf=maf frequentist_add_pvalue=p "
        "frequentist_add_beta_1=beta frequentist_add_se_1=se",
    ),
    (
        "gwama",
        "log_odds",
        "rsid effect_allele other_allele beta se eaf",
        "rs_number=rsid reference_allele=ea other_allele=oa eaf=eaf OR=odds OR_se=9 z=z",
    ),
    (
        "allele1_frequency",
        "unknown",
        ALL,
        "CHR=chrom BP=pos ALLELE1=ea ALLELE0=oa A1FREQ=eaf BETA=beta SE=se P=p",
    ),
    ("neale", "linear", NO_EAF, "variant=label rsid=rsid minor_AF=maf AC=1 ytx=1 beta=beta se=se pval=p"),
    (
        "generic",
        "unknown",
        "rsid effect_allele other_allele beta se",
        "SNP=rsid effect_allele.outcome=ea other_allele.outcome=oa beta.outcome=beta se.outcome=se",
    ),
    ("hail", "unknown", ALL, "locus=locus alleles=list MarkerID=label AF_Allele2=eaf BETA=beta SE=se Pvalue=p"),
    ("gtex", "linear", ALL, "gene_id=ENSG1 variant_id=gtex af=eaf pval_nominal=p slope=beta slope_se=se"),
    ("epacts", "unknown", NO_EAF, "#CHROM=chrom BEG=pos END=pos MARKER_ID=epacts NS=9 PVALUE=p BETA=beta SEBETA=se"),
    ("plink1_assoc", "log_odds", NO_EAF, "CHR=chrom SNP=rsid BP=pos A1=ea C_A=7 C_U=5 A2=oa CHISQ=1 P=p OR=odds"),
    ("plink2", "linear", NO_EAF, "#CHROM=chrom POS=pos REF=oa ALT=ea A1=ea OBS_CT=9 BETA=beta SE=se T_STAT=z P=p"),
    ("pgc", "log_odds", ALL, "CHROM=chrom POS=pos A1=ea A2=oa BETA=beta SE=se PVAL=p NGT=0 FCAS=0.5 FCON=eaf"),
    ("daner", "log_odds", NO_EAF, "hg19chrc=chrom snpid=rsid a1=ea a2=oa bp=pos info=1 or=odds se=se p=p ngt=0"),
    (
        "gwama",
        "log_odds",
        "rsid effect_allele other_allele beta se z",
        "rs_number=rsid reference_allele=ea other_allele=oa OR=odds OR_se=9 z=z p-value=p effects=+-",
    ),
    (
        "snptest",
        "unknown",
        NO_EAF,
        "chromosome=chrom position=pos alleleA=oa alleleB=ea frequentist_add_beta_1:add/bin1=1=beta "
        "frequentist_add_se_1=se frequentist_add_wald_pvalue_1=p frequentist_add_lrt_pvalue=0.5",
    ),
    ("a1_frequency", "unknown", ALL, "CHR=chrom BP=pos A1=ea A2=oa FREQ_A1=eaf BETA=beta SE=se P=p"),
    (
        "alt_frequency",
        "unknown",
        ALL,
        "CHROM=chrom POS_b37=pos REF=oa ALT=ea POOLED_ALT_AF=eaf EFFECT_SIZE=beta SE=se pvalue=p",
    ),
    (
        "generic",
        "log_odds",
        f"{ALL} rsid",
        "p=p se=se chr=chrom position=pos lnor=beta id=study-1 rsid=rsid Effect.Allele=ea Other.Allele=oa "
        "eaf=eaf maf=maf A2FREQ=0.5 GENPOS=0.1 ID=17",
    ),
    ("generic", "unknown", ALL, "CHR=chrom BP=pos A1=oa A2=ea FRQ_A1=other_frequency BETA_A2=beta SE=se P=p"),
    (
        "generic",
        "unknown",
        NO_EAF,
        "chrom=chrom pos=pos ref=minor alt=major ea=ea af=eaf beta=beta sebeta=se pval=p",
    ),
    (
        "generic",
        "unknown",
        NO_EAF,
        "chr:pos=label EA=ea NEA=oa effect=missense beta=beta SE=se -log10(p)=mlogp",
    ),
]


@pytest.fixture
def simulate(truth, tmp_path):
    t, odd = truth, truth.index % 2 == 1
    mlogp = -np.log10(t.p)
    packed = t.beta.astype(str) + ":" + t.se.astype(str)
    contents = dict(t) | {
        "ea": t.effect_allele,
        "oa": t.other_allele,
        "minor": t.effect_allele.where(t.eaf < 0.5, t.other_allele),
        "major": t.other_allele.where(t.eaf < 0.5, t.effect_allele),
        "maf": np.minimum(t.eaf, 1 - t.eaf),
        "other_frequency": 1 - t.eaf,
        "odd_eaf": t.eaf.where(odd),
        "even_eaf": t.eaf.where(~odd),
        "label": t.chrom + ":" + t.pos.astype(str) + ":" + t.other_allele + ":" + t.effect_allele,
        "locus": "chr" + t.chrom + ":" + t.pos.astype(str),
        "list": '["' + t.other_allele + '","' + t.effect_allele + '"]',
        "gtex": "chr" + t.chrom + "_" + t.pos.astype(str) + "_" + t.other_allele + "_" + t.effect_allele + "_b38",
        "epacts": t.chrom + ":" + t.pos.astype(str) + "_" + t.other_allele + "/" + t.effect_allele + "_Intron:CAT",
        "odds": np.exp(t.beta),
        "mlogp": mlogp,
        "logp": -mlogp,
        "lnp": np.log(t.p),
        "keys": np.where(odd, "ES:SE:LP:AF", "AF:ES:SE:LP"),
        "packed": np.where(
            odd,
            packed + ":" + mlogp.astype(str) + ":" + t.eaf.astype(str),
            t.eaf.astype(str) + ":" + packed + ":" + mlogp.astype(str),
        ),
    }

    def simulate(header):
        pairs = (column.rsplit("=", 1) for column in header.split())
        table = pd.DataFrame({name: contents.get(content, content) for name, content in pairs})
        table.to_csv(tmp_path / "file.tsv", sep="\t", index=False, na_rep="NA")
        return tmp_path / "file.tsv"

    return simulate


@pytest.mark.parametrize(("layout", "kind", "fields", "header"), HEADERS, ids=[case[0] for case in HEADERS])
def test_each_layout_gives_the_true_rows(simulate, assert_true_rows, layout, kind, fields, header):
    file = open_sumstats(simulate(header))
    assert (file.layout, file.effect_kind) == (layout, kind)
    assert set(fields.split()) <= file.fields
    assert_true_rows(read_sumstats(file.path), fields)


def test_every_layout_has_a_case():
    assert {layout.name for layout in LAYOUTS} <= {case[0] for case in HEADERS}


@pytest.mark.parametrize("pair", ["Allele1 Allele2", "A1 A2", "REF ALT", "first second"])
def test_unknown_header_is_refused_until_the_effect_allele_is_named(simulate, assert_true_rows, pair):
    first, second = pair.split()
    path = simulate(f"CHR=chrom POS=pos {first}=oa {second}=ea freq=eaf BETA=beta SE=se P=p")
    with pytest.raises(InputError, match=f"file.tsv: .*set columns.effect_allele to {first} or {second}"):
        read_sumstats(path)
    rows = read_sumstats(path, columns={"effect_allele": second})
    assert_true_rows(rows, NO_EAF)
    assert rows["eaf"].is_null().all()
    assert rows["maf"].max() <= 0.5


@pytest.mark.parametrize(
    "header",
    [
        "SNP=rsid CHR=chrom BP=pos A1=oa A2=ea FRQ=eaf Z=z P=p N=9",
        "SNP=rsid A1=oa A2=ea Z=z N=9 INFO=1",
        "SNP=rsid CHR=chrom BP=pos A1=oa A2=ea FRQ=eaf FRQ_A_9=0.5 FRQ_U_9=eaf OR=odds SE=se NGT=0",
        "SNP=rsid CHR=chrom BP=pos A1=oa A2=ea BETA=beta SE=se NGT=0",
    ],
)
def test_a_layout_is_not_assumed_from_common_names(simulate, assert_true_rows, header):
    with pytest.raises(InputError, match=r"set columns\.effect_allele to A1 or A2"):
        read_sumstats(simulate(header))
    assert_true_rows(read_sumstats(simulate(header), columns={"effect_allele": "A2"}), "effect_allele other_allele z")


def test_columns_that_make_no_claim_to_the_effect_raise_no_question(simulate, assert_true_rows):
    added = "REF=major ALT=minor minor_allele=minor gene=CAT flag=T posterior_beta=z posterior_sd=se lfsr=p"
    assert_true_rows(read_sumstats(simulate(f"CHR=chrom POS=pos {SAIGE} {added}")), ALL)
    ssf = "chromosome=chrom base_pair_location=pos effect_allele=ea other_allele=oa beta=beta standard_error=se"
    assert_true_rows(read_sumstats(simulate(f"{ssf} p_value=p {added}")), NO_EAF)


def test_a_count_of_missing_samples_is_no_sample_size(simulate):
    gemma = "chr=chrom rs=rsid ps=pos n_miss=3 allele1=ea allele0=oa beta=beta se=se p_wald=p"
    assert read_sumstats(simulate(gemma))["n"].is_null().all()
    assert read_sumstats(simulate("CHR=chrom BP=pos A1=ea TEST=ADD NMISS=9 BETA=beta STAT=z"))["n"].eq(9).all()


def test_multi_allelic_rows_are_counted_and_are_no_damage(write):
    rows = "1|5|G|A|A|ADD|0.1|0.1\n" + "1|6|G|A,T|T|ADD|0.1|0.1\n" * 30
    file = open_sumstats(write("#CHROM|POS|REF|ALT|A1|TEST|BETA|SE\n" + rows))
    assert (sum(map(len, file.chunks(["z"]))), file.dropped, file.warnings) == (1, {"multi_allelic": 30}, [])


def test_forced_layout_settles_the_alleles(simulate, assert_true_rows):
    path = simulate("CHR=chrom POS=pos Allele1=oa Allele2=ea BETA=beta SE=se P=p")
    assert_true_rows(read_sumstats(path, layout="SAIGE"), NO_EAF)
    with pytest.raises(InputError, match="fastgwa layout's effect allele column is absent"):
        read_sumstats(path, layout="fastgwa")


def test_overriding_a_layouts_effect_allele_turns_its_frequency_round(simulate, assert_true_rows):
    path = simulate("CHR=chrom POS=pos Allele1=ea Allele2=oa AF_Allele2=other_frequency BETA=beta SE=se p.value=p")
    assert_true_rows(read_sumstats(path, columns={"effect_allele": "Allele1"}), ALL)


def test_an_effect_allele_in_a_third_column_orients_each_row(simulate, assert_true_rows):
    path = simulate("CHR=chrom POS=pos Allele1=major Allele2=minor AF_Allele2=maf risk=ea BETA=beta SE=se p.value=p")
    assert_true_rows(read_sumstats(path, columns={"effect_allele": "risk"}), ALL)


@pytest.mark.parametrize(
    ("header", "field"),
    [
        (f"CHR=chrom POS=pos {SAIGE} effect_allele=oa", "effect_allele"),
        (f"CHR=chrom POS=pos {SAIGE} MarkerName=rsid Effect=beta StdErr=se", "effect_allele"),
        (f"CHR=chrom POS=pos {SAIGE} risk_allele=minor", "effect_allele"),
        ("chrom=chrom pos=pos ref=oa alt=ea A1=minor beta=beta sebeta=se af_alt=eaf", "effect_allele"),
        ("variant=label minor_allele=minor effect_allele=oa beta=beta se=se", "effect_allele"),
        ("chromosome=chrom base_pair_location=pos effect_allele=ea other_allele=oa beta=beta se=se logOR=z", "beta"),
        ("CHR=chrom pos_hg19=pos pos_hg38=5 EA=ea NEA=oa BETA=beta SE=se", "pos"),
        ("CHR=chrom POS=pos EA=ea NEA=oa BETA=beta Beta=z SE=se", "beta"),
    ],
)
def test_rival_columns_are_refused(simulate, header, field):
    with pytest.raises(InputError, match=f"more than one column could be {field}.* Set columns.{field}"):
        read_sumstats(simulate(header))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "no effect among the columns CHR, POS, EA, NEA, gain, SE. Set columns.beta"),
        ({"columns": {"beta": "gian"}}, "columns.beta: no column 'gian'. Did you mean 'gain'"),
        ({"columns": {"betta": "gain"}}, "columns.betta is not a field. Did you mean 'beta'"),
        ({"columns": {"beta": "gain"}, "exclude": {"proxy": "TRUE"}}, "exclude: no column 'proxy'"),
        ({"layout": "regeni"}, "Did you mean 'regenie'"),
    ],
)
def test_bad_options_name_the_nearest_choice(simulate, options, message):
    with pytest.raises(InputError, match=message):
        read_sumstats(simulate("CHR=chrom POS=pos EA=ea NEA=oa gain=beta SE=se"), **options)


@pytest.mark.parametrize(
    ("header", "option", "study"),
    [
        (
            "chr=chrom pos=pos ref=oa alt=ea af_meta=0.5 beta_meta=9 se_meta=9 pval_meta=1 af_EAS=eaf "
            "beta_EAS=beta se_EAS=se pval_EAS=p",
            "population",
            "EAS",
        ),
        (
            "CHROM=chrom GENPOS=pos ALLELE0=oa ALLELE1=ea A1FREQ=eaf BETA.Y1=9 SE.Y1=9 LOG10P.Y1=9 "
            "BETA.Y2=beta SE.Y2=se LOG10P.Y2=mlogp",
            "trait",
            "Y2",
        ),
        (
            "#CHROM=chrom POS=pos ID=. REF=oa ALT=ea QUAL=. FILTER=. INFO=. FORMAT=keys a=9:9:9:9 b=packed",
            "trait",
            "b",
        ),
    ],
)
def test_one_of_several_studies_must_be_chosen(simulate, assert_true_rows, header, option, study):
    path = simulate(header)
    assert_true_rows(read_sumstats(path, **{option: study}), ALL)
    with pytest.raises(InputError, match=f"Set `{option}` to one of .*{study}"):
        open_sumstats(path)
    with pytest.raises(InputError, match=f"{option}: 'AFR' is not in this file"):
        open_sumstats(path, ReadOptions(**{option: "AFR"}))


@pytest.mark.parametrize("trait", ["scalar-pheno", ""])
def test_plink1_and_plink2_agree_once_their_alleles_are_matched(tmp_path, require, trait):
    """The two write different layouts, and here test opposite alleles."""
    require(shutil.which("plink1.9") and shutil.which("plink2"), "plink1.9 and plink2 are not installed")
    for command in (
        f"plink1.9 --dummy 300 40 acgt {trait} --seed 1 --make-bed --out data",
        f"plink1.9 --bfile data {'--linear' if trait else '--logistic'} --allow-no-sex --out one",
        "plink1.9 --bfile data --a2-allele data.bim 5 2 --make-bed --out turned",
        "plink2 --bfile turned --glm allow-no-covars omit-ref log10 --out two",
    ):
        subprocess.run(command.split(), cwd=tmp_path, check=True, capture_output=True)
    one, two = (read_sumstats(next(tmp_path.glob(name))) for name in ("one.assoc.*", "two.*.glm.*"))
    # The first of PLINK's dummy variants is at position 0.
    assert len(one) == len(two) == 39
    assert one["effect_allele"].equals(two["other_allele"])
    assert one["z"].to_list() == pytest.approx((-two["z"]).to_list(), abs=2e-3)


def test_real_samples_give_their_expected_rows(reference_data):
    folder = reference_data / "formats" / "samples"
    with (folder / "expected.tsv").open() as table:
        samples = list(csv.DictReader(table, delimiter="\t"))
    assert len(samples) >= 35
    for sample in samples:
        path = folder / sample["file"]
        if "not nucleotides" in sample["note"]:
            with pytest.raises(InputError, match="A, C, G and T"):
                read_sumstats(path)
            continue
        row = read_sumstats(path).row(0, named=True)
        for name in ("chrom", "pos", "effect_allele", "other_allele"):
            assert str(row[name] or "") == sample[name], path.name
        noted = {"se": "0.13747"} if "no SE" in sample["note"] else {}
        noted |= {"z": sample["note"][4:]} if sample["note"].startswith("z = ") else {}
        for name, value in ({"beta": sample["beta"], "se": sample["se"]} | noted).items():
            assert math.isclose(row[name], float(value), rel_tol=1e-4) if value else row[name] is None, path.name
        file = open_sumstats(path, ReadOptions(trait="EFO0001360" if "two_traits" in path.name else None))
        usable = sum(map(len, file.chunks(["z"])))
        assert usable + sum(file.dropped.values()) == file.rows_read == int(sample["n_rows"])


def test_a1_beside_ref_and_alt_is_read_as_plink_2_or_else_offered(write):
    rows = read_sumstats(write("#CHROM|POS|REF|ALT|A1|TEST|BETA|SE|P\n1|5|A|G|A|ADD|0.2|0.1|0.05\n"))
    assert rows.select("effect_allele", "other_allele", "beta").rows() == [("A", "G", 0.2)]
    with pytest.raises(InputError, match="effect_allele to REF or ALT or A1"):
        read_sumstats(write("CHR|POS|REF|ALT|A1|BETA|SE|P\n1|5|A|G|A|0.2|0.1|0.05\n"))
