import copy
import json
import re
from pathlib import Path

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from gwaslearner import InputError
from gwaslearner.config import Config, Count, Section, load, load_config, salvage
from gwaslearner.config.mistakes import Schema

ROOT = Path(__file__).parents[2]
MINIMAL = """\
target:
  name: Japanese
  cohorts:
    - name: bbj
      files: "bbj/{phenotype}.tsv"
sources:
  - {name: Européen, matrix: ../eur.tsv}
"""


@pytest.fixture
def read(tmp_path):
    def read(text="", *overrides, base=MINIMAL, encoding="utf-8"):
        (tmp_path / "run.yaml").write_bytes((base + text).encode(encoding))
        return load_config(tmp_path / "run.yaml", overrides)

    return read


def mistakes(read, *arguments, **options):
    with pytest.raises(InputError) as caught:
        read(*arguments, **options)
    return [line.partition("run.yaml")[2] or line for line in str(caught.value).splitlines()]


def test_defaults_are_the_papers(read):
    variants = read().variants
    assert (variants.screen.p, variants.screen.se, variants.screen.require) == (0.001, 0.2, "both")
    assert (variants.prune.window, variants.prune.step, variants.prune.r2) == (50, 5, 0.1)
    assert (variants.min_maf, variants.mhc) == (0.005, (25_000_000, 34_000_000))
    assert not variants.model_fields_set


def test_paths_start_from_the_config(read, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", "/home/me")
    config = read("phenotypes: ~/p.tsv\noutput: out\\new\nreference: {genotypes: /panel/a}")
    assert config.target.cohorts[0].files == tmp_path / "bbj" / "{phenotype}.tsv"
    assert config.sources[0].matrix == tmp_path.parent / "eur.tsv"
    assert config.phenotypes == Path("/home/me/p.tsv")
    assert config.output == tmp_path / "out" / "new"
    shown = config.model_dump(mode="json", context={"folder": tmp_path})
    assert (shown["sources"][0]["matrix"], shown["reference"]["genotypes"]) == ("../eur.tsv", "/panel/a")


def test_a_mapping_starts_from_the_working_directory_and_is_left_alone(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    mapping = yaml.safe_load(MINIMAL) | {"phenotypes": Path("p.tsv"), "model": {"lambda1": (1, 2.5)}}
    before = copy.deepcopy(mapping)
    config = load_config(mapping, ["model.rank=3"])
    assert (config.phenotypes, config.model.lambda1, config.model.rank) == (tmp_path / "p.tsv", [1, 2.5], 3)
    assert mapping == before


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize(
    ("old", "new"), [("\n", "\r\n"), ("\n", " \t\n\n"), (": ", ":\t"), ("  ", "\N{NO-BREAK SPACE} ")]
)
def test_yaml_as_people_save_it(read, encoding, old, new):
    assert read(base=MINIMAL.replace(old, new), encoding=encoding) == read()


def test_the_key_decides_what_a_scalar_means(read):
    cohort = "{name: 1.10, files: {NA: a, NO: b, 001: c, null: d, 1:30: e}, exclude: {a: TRUE, x: [0, NA]}}"
    config = read("variants: {screen: {p: 1e-3}, mhc: [25e6, 35_000_000], prune: No}", f"target.cohorts.0={cohort}")
    cohort = config.target.cohorts[0]
    assert (cohort.name, list(cohort.files)) == ("1.10", ["NA", "NO", "001", "null", "1:30"])
    assert cohort.exclude == {"a": "TRUE", "x": ["0", "NA"]}
    variants = config.variants
    assert (variants.screen.p, variants.mhc, variants.prune) == (0.001, (25_000_000, 35_000_000), False)


def test_empty_and_true_blocks_take_their_defaults(read):
    assert read("model:\nevaluation: true\nbuild: hg19\n---\n") == read()


def test_anchors_and_merges(read):
    text = "target: &one {name: a, matrix: a.tsv}\nsources: [{<<: *one, name: b}]"
    config = read(text, "sources.0.noise_cov=c.tsv", base="")
    assert (config.sources[0].name, config.sources[0].matrix) == ("b", config.target.matrix)
    assert config.target.noise_cov is None


@pytest.mark.parametrize("value", [True, "true"])
@pytest.mark.parametrize("keys", [("seed",), ("model", "rank"), ("model", "lambda1"), ("variants", "min_maf")])
def test_booleans_are_no_numbers(keys, value):
    for key in reversed(keys):
        value = {key: value}
    with pytest.raises(InputError, match=f"{'.'.join(keys)}: cannot be"):
        load_config(yaml.safe_load(MINIMAL) | value)


def test_every_mistake_comes_at_once(read):
    text = "rank: 3\nvariants:\n  min_mf: 0.01\n  screen: {p: 2}\n"
    text += "scale: z\nscale: maf\nmodel: {tuning: external}"
    assert sorted(mistakes(read, text, "seed=x")) == [
        ", --set: seed: cannot be 'x'. Write a whole number that is at least 0.",
        ", line 10: variants.min_mf: unknown key. Did you mean min_maf?",
        ", line 11: variants.screen.p: cannot be '2'. Write a number that is above 0 and at most 1.",
        ", line 13: scale: already set on line 12. Keep one of the two.",
        ", line 14: model.tuning: needs a matrix to tune on. Set model.external.",
        ", line 8: rank: unknown key here. Did you mean model.rank?",
    ]


def test_one_slip_is_one_mistake(read):
    assert mistakes(read, base=MINIMAL.replace("cohorts", "cohort").replace("sources", "source")) == [
        ", line 3: target.cohort: unknown key. Did you mean cohorts?",
        ", line 6: source: unknown key. Did you mean sources?",
    ]


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("target.matrix=a.tsv", "target.matrix: stands in place of cohorts"),
        ("target.cohorts=[]", "has no data"),
        ("target.name=Européen", "two populations are named Européen"),
        ("target.cohorts=[&c {name: a, files: {x: y}}, *c]", "two cohorts are named a"),
        ("target.samples=eas.ids", "Set reference.genotypes"),
        ("variants.prune.samples=eas.ids", "Set reference.genotypes"),
        ("target.cohorts[0].files=one.tsv", "holds no {phenotype}"),
        (
            "target.cohorts.0.build=GRCh38",
            "cohorts.0.build: the files are on GRCh38 and the analysis on GRCh37",
        ),
        ("target.cohorts.0.chain=a.chain", "Set this cohort's build"),
        ("variants.mhc=[2, 1]", "ends before it starts"),
        ("variants.prune.window=4", "prune.step: 5 would skip"),
        ("variants.prune=0", "(window, step, r2, samples, list, kb) or false"),
        ("variants.exclude_mhc=2", "true or false"),
        ("model.step_size=0.1", "the auto solver takes none"),
        ("model.source_weights=[1, 2]", "one weight for each source"),
        ("model.source_weights=[0]", "no source any weight"),
        ("model.methods=[learner, learner]", "twice"),
        ("model.lambda1=[1, nan]", "model.lambda1.1: cannot be 'nan'"),
        ("model.rank=2.5", "a whole number"),
        ("report.factor_names.lerner=[a]", "no such method"),
        ("variants.r2=0.2", "Did you mean variants.prune.r2?"),
        ("report.zzz=1", "The keys here are title, top"),
        ("sources.0.name=", "has no value"),
        ("sources.1.name=x", "sources is a list of 1"),
        ("model.rank", "write key=value"),
        ('output="C:\\temp\\new"', "control character"),
    ],
)
def test_mistake_names_its_cause(read, override, message):
    (found,) = mistakes(read, "", override)
    assert message in found


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(12))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("model:\n\trank: 2\n", "line 2: .* Indent with spaces"),
        ("cohort: {files: bbj/{phenotype}.tsv}", "Put a pattern in quotes"),
        ('output: "C:\\data"', "Write paths with /"),
        ("a: 1\n---\nb: 2", "several YAML documents"),
        ("files: *.tsv", "not valid YAML"),
        ("a: &a [*a]", "no &a comes before it"),
        ("# nothing\n", "holds no `key: value` lines"),
        ("id\tname\nT2D\tDiabetes\n", "holds no `key: value` lines"),
        (BOMB, "limit of 200,000 values"),
        ("a: " + "[" * 25 + "]" * 25, "20 levels"),
    ],
    ids=lambda value: value[:20],
)
def test_text_that_is_no_config(read, text, message):
    assert re.search(message, *mistakes(read, text, base=""))


def test_another_schema_loads_the_same_way(tmp_path):
    class Study(Section):
        repetitions: Count = 1

    (tmp_path / "study.yaml").write_text("repetitions: 1e2")
    assert load(Study, tmp_path / "study.yaml").repetitions == 100
    with pytest.raises(InputError, match="Did you mean repetitions"):
        load(Study, tmp_path / "study.yaml", ["repetition=2"])


KEYS = list(Schema(Config.model_json_schema()).walk())
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=4),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["name", "p", "", "a"]), inner),
    max_leaves=4,
)


@settings(derandomize=True, max_examples=100, deadline=None)
@given(st.lists(st.tuples(st.sampled_from([key for key in KEYS if 0 not in key[2:]]), VALUES), max_size=3))
def test_any_value_anywhere_gives_a_config_or_a_message(changes):
    overrides = [f"{'.'.join(map(str, key))}={json.dumps(value)}" for key, value in changes]
    try:
        config, problems = salvage(Config, yaml.safe_load(MINIMAL), overrides)
    except InputError as error:
        config, problems = None, [str(error)]
    assert config or problems
    assert all(re.match(r"(config|--set).*: .+[.?]$", problem, re.S) for problem in problems)


def test_the_published_schema_is_current_and_describes_every_key():
    schema = Config.model_json_schema()
    published = json.loads((ROOT / "configs" / "schema.json").read_text())
    assert published == schema, "run: python -m gwaslearner.config > configs/schema.json"
    for section in [schema, *schema["$defs"].values()]:
        assert all("description" in key for key in section["properties"].values())


def test_the_manual_lists_every_key():
    manual = (ROOT / "docs" / "config.md").read_text()
    assert [key for key in KEYS if not re.search(rf"[`.]{key[-1]}`", manual)] == []
