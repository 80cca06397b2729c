"""The known layouts of summary statistics, and the column names that are unambiguous in any file.

A name here is a regular expression for the whole of a `key`. Several, between spaces, are tried in order.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Literal

Build = Literal["GRCh37", "GRCh38"]
EffectKind = Literal["log_odds", "linear", "unknown"]

LOG_ODDS = "lnor logor logodds(ratio)? lnoddsratio"

_ON_BUILD = "(b|hg|grch|gchr|build)(19|3[78])"

GENERIC = {
    "chrom": f"chromosome chrom chr chr(om)?(name|id|num|number) hg1[89]chrc? chr(om)?{_ON_BUILD}",
    "pos": f"basepair(location|position)? position pos bp bppos posbp chr(om)?pos(ition)? physpos "
    f"(pos|position|bp){_ON_BUILD}",
    "rsid": "rsids? rsnum(ber)? rs snp snp(id|name) marker(id|name)? variant(id)? (db|ref)snp(id)? "
    "uniq(ue)?id cptid chrpos.* name id",
    "variant": "",
    "effect_allele": "effectallele ea alleleeffect effallele effectall tested(allele)? codedall(ele)? "
    "assessedallele a1effect",
    "other_allele": "otherallele oa nea non?effectallele alleleother non?effallele nontested(allele)? "
    "noncodedall(ele)? a2other",
    "beta": f"betas? b effect(size)?s? es estimate effectestimate {LOG_ODDS}",
    "odds_ratio": "oddsratio or hazardratio hr",
    "se": "standarderror se stderr(or)? se(b|beta|effect) (beta|effect)se (se|stderr)l(n|og)or l(n|og)orse",
    "z": "z zscore zstat(istic)? zval(ue)?",
    "ci_lower": "cilower lowerci l95 (or|beta)?95l (ci)?(95)?lower(95)?(ci)? orlower",
    "ci_upper": "ciupper upperci u95 (or|beta)?95u (ci)?(95)?upper(95)?(ci)? orupper",
    "ci": "(or|beta)?(95)?ci(95)? (95)?confidenceinterval",
    "p": "pvalue pval p",
    "neg_log10_p": "(neg|minus|m|n)?log10p(val(ue)?)? (neg|m)logp lp",
    "eaf": "effectallelefreq(uency)? eaf eafreq freqea effectaf effectfreq (tested|coded)(allele)?freq "
    "freq(effect|tested|coded)(allele)?(inhrs)? afcoded",
    "maf": "maf minoraf minorallelefreq(uency)? impmaf af freq frq frequency allelefreq(uency)?",
    "n": "n samplesize totalsamplesize ntotal totaln n(um)?samples nanaly[sz]ed obsct nmiss ncompletesamples",
    "test": "test",
}
"""Every field that `columns:` can name. A frequency whose allele is not stated serves only as a MAF."""

ALLELE_PAIRS = (("a1", "a2"), ("a1", "a0"), ("allele1", "allele2"), ("allele1", "allele0"), ("ref", "alt"))
"""Columns that hold both alleles without saying which has the effect."""

FREQUENCY_OF = "(af|freq|frq|frequency){0}|(pooled)?{0}(allele)?(af|freq|frq|frequency)"
EFFECT_OF = "(beta|effect){0}|{0}(beta|effect|effsize)"
"""Names that say which allele's column they refer to, such as A1FREQ and EFFECT_A1."""


@dataclass(frozen=True)
class Layout:
    name: str
    signature: str
    """Names that the header must all have, and after a "!" must not."""
    columns: Mapping[str, str]
    """The fields whose names are not generic. "{}" stands for the study, in a file that holds several."""
    kind: EffectKind = "unknown"
    binary: str = ""
    """Names that show the effect to be a log odds ratio."""
    linear: str = ""
    """Names that show it to come from a linear model."""
    only: str = ""
    """Where the signature's names are also other programs', every other name that this program writes."""
    usual_build: Build | None = None
    frequency_of: str = ""
    """The column with the allele whose frequency is `eaf`, where that is not the effect allele's."""
    study_option: Literal["population", "trait"] = "population"
    default_study: str = ""
    failed: Mapping[str, str] = field(default_factory=dict)
    """The value by which a column marks a failed test."""
    generic: bool = True
    """Whether generic names may stand in for the layout's own."""

    def strangers(self, keys: Sequence[str]) -> list[int]:
        """Find the columns that show a header not to be this program's. R's and pandas' row numbers do not."""
        own = matching(f"{self.signature} {self.only} x|unnamed0|index|", keys)
        return [index for index in range(len(keys)) if index not in own] if self.only else []


_SAIGE = {"effect_allele": "allele2", "other_allele": "allele1", "eaf": "afallele2", "p": "pvalue"}
_SAIGE_SIGNATURE = "allele1 allele2 afallele2 beta se pvalue"
_ALT = {"effect_allele": "alt", "other_allele": "ref"}
_A1 = {"effect_allele": "a1", "other_allele": "a2"}
_ALLELE1 = {"effect_allele": "allele1", "other_allele": "allele0", "eaf": "a1freq"}
_UNNAMED = "!" + "|".join([*GENERIC["effect_allele"].split(), EFFECT_OF.format("(a[012]|ref|alt)")])
_SNPTEST = ".*frequentistadd.*"
_frequency_of = FREQUENCY_OF.format

LAYOUTS = (
    Layout(
        "gwas_catalog_hm",
        "hmeffectallele hmotherallele hmbeta|hmoddsratio",
        {name: GENERIC[name] for name in ("se", "p", "neg_log10_p", "n")}
        | {"chrom": "hmchrom", "pos": "hmpos", "rsid": "hmrsid", "eaf": "hmeffectallelefrequency"}
        | {"effect_allele": "hmeffectallele", "other_allele": "hmotherallele", "beta": "hmbeta"}
        | {"odds_ratio": "hmoddsratio", "ci_lower": "hmcilower", "ci_upper": "hmciupper"},
        usual_build="GRCh38",
        generic=False,
    ),
    Layout(
        "gwas_ssf",
        "chromosome basepairlocation effectallele otherallele",
        {"chrom": "chromosome", "pos": "basepairlocation", "effect_allele": "effectallele"}
        | {"other_allele": "otherallele", "beta": "beta", "se": "standarderror"},
    ),
    Layout("hum0197_bbj", f"v snpid pvaluena {_SAIGE_SIGNATURE}", _SAIGE, "log_odds", usual_build="GRCh37"),
    Layout(
        "hum0197_eur",
        "allele1 allele2 afallele2ukb afallele2fg beta",
        _SAIGE | {"eaf": "afallele2ukb afallele2fg"},
        "log_odds",
        usual_build="GRCh37",
    ),
    Layout(
        "hum0197_ukb",
        "allele1 allele2 afallele2ukb beta",
        _SAIGE | {"eaf": "afallele2ukb"},
        "log_odds",
        usual_build="GRCh37",
    ),
    Layout("saige", _SAIGE_SIGNATURE, _SAIGE, binary="pvaluena"),
    # hum0197's quantitative traits are in this layout.
    Layout(
        "bolt_lmm",
        "allele1 allele0 beta pboltlmm(inf)?|plinreg",
        _ALLELE1 | {"p": "pboltlmminf pboltlmm plinreg"},
        "linear",
    ),
    Layout(
        "regenie",
        "genpos allele0 allele1 beta.* !bp",
        _ALLELE1 | {"pos": "genpos", "beta": "beta{}", "se": "se{}", "neg_log10_p": "log10p{}", "test": "test"},
        binary="a1freqcases ncases",
        study_option="trait",
        failed={"extra": "TEST_FAIL"},
    ),
    Layout(
        "neale",
        "variant minorallele|ytx beta",
        {"variant": "variant", "eaf": "minoraf", "z": "tstat"},
        "linear",
        usual_build="GRCh37",
        frequency_of="minorallele",
    ),
    Layout(
        "pan_ukb",
        "chr pos ref alt beta(meta|metahq|afr|amr|csa|eas|eur|mid)",
        _ALT
        | {"beta": "beta{}", "se": "se{}", "p": "pval{}", "neg_log10_p": "neglog10pval{}"}
        | {"eaf": "af{} afcontrols{}"},
        binary="afcases.*",
        usual_build="GRCh37",
    ),
    Layout(
        "finngen_meta",
        "ref alt allinvvarmetabeta",
        _ALT
        | {"beta": "{}beta", "se": "{}sebeta", "p": "{}p(val)?", "neg_log10_p": "{}mlogp"}
        | {"eaf": "{}afalt .*afalt"},
        usual_build="GRCh38",
        default_study="all_inv_var_meta",
    ),
    # Up to release 5, `maf` is the alt allele's frequency.
    Layout(
        "finngen",
        "ref alt sebeta afalt|mafcases|mlogp",
        _ALT | {"eaf": "afalt maf"},
        binary="afaltcases mafcases",
        usual_build="GRCh38",
    ),
    Layout(
        "gbmi",
        "ref alt invvarmetabeta",
        _ALT | {"beta": "invvarmetabeta", "se": "invvarmetasebeta", "p": "invvarmetap", "eaf": "allmetaaf"},
        usual_build="GRCh38",
    ),
    Layout("pheweb", "ref alt sebeta pval !ea", _ALT | {"eaf": "af"}),
    # These columns are the FORMAT keys of the chosen trait.
    Layout(
        "gwas_vcf",
        "chrom pos ref alt es se lp af ez",
        _ALT | {"beta": "es", "z": "ez", "eaf": "af", "n": "ss ns"},
    ),
    Layout(
        "plink2",
        "a1 obsct|errcode|omitted|ax|firth|logorse|test|[tz]stat ref|omitted|ax|errcode|obsct",
        {"effect_allele": "a1", "other_allele": "omitted ax", "z": "[tz](orf)?stat", "test": "test"},
        binary="zstat zorfstat",
        linear="tstat torfstat",
    ),
    Layout("plink1_regression", "a1 nmiss stat|test", _A1 | {"z": "stat", "test": "test"}),
    Layout("plink1_assoc", "a1 a2 fa|ca fu|cu", _A1 | {"eaf": "fu"}),
    Layout("plink1_qassoc", "snp nmiss r2 t !a1", {"z": "t"}),
    Layout(
        "metal",
        "allele1 allele2 effect|zscore stderr|weight markername|direction|freq1|pvalue",
        {"effect_allele": "allele1", "other_allele": "allele2", "eaf": "freq1", "neg_log10_p": "logp"}
        | {"n": f"{GENERIC['n']} weight"},
    ),
    Layout("fastgwa", "a1 a2 af1 beta se", _A1 | {"eaf": "af1"}, "linear", binary="pnospa"),
    # MungeSumstats keeps a file's other columns, adds FRQ, and gives the effect of A2.
    Layout("pgc", "a1 a2 fcas fcon beta|or !frq", _A1 | {"eaf": "fcon"}, "log_odds"),
    Layout("daner", r"a1 a2 frqa\d*|snpid frqu\d*|ngt or|beta !frq", _A1 | {"eaf": r"frqu\d*"}, "log_odds"),
    Layout("ldsc", "snp a1 a2 z", _A1 | {"eaf": "frq"}, only="n frq"),
    Layout("cojo", "snp a1 a2 freq(1hapmap)? b se p n", _A1 | {"eaf": "freq(1hapmap)?"}, only="n"),
    Layout(
        "gemma",
        "rs ps allele1 allele0 pwald|plrt|pscore",
        _ALLELE1 | {"pos": "ps", "eaf": "af", "p": "pwald plrt pscore", "n": "nobs"},
        "linear",
    ),
    Layout(
        "snptest",
        f"allelea alleleb {_SNPTEST}beta1.*",
        {"effect_allele": "alleleb", "other_allele": "allelea", "maf": "allmaf", "n": "alltotal"}
        | {"beta": f"{_SNPTEST}beta1.*", "se": f"{_SNPTEST}se1.*"}
        | {"p": f"{_SNPTEST}waldpvalue1.* {_SNPTEST}pvalue"},
        binary="casestotal",
    ),
    Layout(
        "gwama",
        "rsnumber referenceallele otherallele",
        {"effect_allele": "referenceallele", "other_allele": "otherallele"},
    ),
    Layout(
        "hail",
        "locus(position)? alleles beta",
        {"variant": "alleles", "chrom": "locuscontig", "pos": "locusposition", "eaf": "afallele2"}
        | {"z": "[tz]stat", "neg_log10_p": "pvaluelog10"},
        binary="zstat",
        linear="ytransposex",
    ),
    Layout(
        "gtex",
        "variantid slope slopese",
        {"variant": "variantid", "beta": "slope", "se": "slopese", "p": "pvalnominal", "eaf": "af"},
        "linear",
    ),
    Layout("epacts", "chrom beg(in)? markerid ns beta sebeta", {"variant": "markerid", "n": "ns"}),
    # Every program above that reports one allele's frequency reports that allele's effect.
    Layout("a1_frequency", f"a1 a[02] {_frequency_of('a1')} !{_frequency_of('a[02]')} {_UNNAMED}", _A1),
    Layout("allele1_frequency", f"allele1 allele0 a1freq {_UNNAMED}", _ALLELE1),
    Layout("alt_frequency", f"ref alt {_frequency_of('alt')} !{_frequency_of('ref')} !a1 {_UNNAMED}", _ALT),
)

GENERIC_LAYOUT = Layout("generic", "", {})


def key(name: str) -> str:
    """Reduce a name to what survives R, TwoSampleMR and a change of case: "#CHROM" is "X.chrom"."""
    return re.sub(r"^x[._]|^x(?=\d)|\.(exposure|outcome)$|[\W_]", "", name.lower())


def matching(names: str, keys: Sequence[str]) -> list[int]:
    """Return the indices of the keys that match, in the order of `names`."""
    return list(_matching(names, tuple(keys)))


@lru_cache(maxsize=4096)
def _matching(names: str, keys: tuple[str, ...]) -> dict[int, None]:
    """A cohort's files have one header, so the answers are kept."""
    return dict.fromkeys(i for name in names.split() for i, each in enumerate(keys) if re.fullmatch(name, each))


def recognise(keys: Sequence[str], *, strictly: bool = True) -> list[Layout]:
    """Return every layout whose signature the header bears, the most particular first.

    If `strictly`, the layout must also account for the other columns.
    """
    return [
        layout
        for layout in LAYOUTS
        if all(bool(matching(name.lstrip("!"), keys)) != (name[0] == "!") for name in layout.signature.split())
        and not (strictly and layout.strangers(keys))
    ]
