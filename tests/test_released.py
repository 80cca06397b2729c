"""Nothing that was released may be lost. `stored/released.json` holds what `surface` found in the last release.

At a release, renew it with `python tests/test_released.py DEMO_FOLDER`.
"""

import inspect
import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer

import gwaslearner as gl
from gwaslearner.cli.commands import app
from gwaslearner.config import Config
from gwaslearner.config.mistakes import Schema

RELEASED = Path(__file__).parent / "stored" / "released.json"


def arguments():
    """Describe each argument so that a new place, kind or default is a loss too."""
    for name in gl.__all__:
        yield name
        if inspect.isfunction(function := getattr(gl, name)):
            for place, parameter in enumerate(inspect.signature(function).parameters.values()):
                where = "keyword" if parameter.kind is parameter.KEYWORD_ONLY else f"place {place}"
                yield f"{name}({parameter.name}): {where}"
                if parameter.default is not parameter.empty:
                    yield f"{name}({parameter.name}) = {parameter.default!r}"


def attributes(demo):
    results = {path.stem: gl.load_fit(path) for path in (demo / "fits").glob("*.npz")}
    results["factors"] = results["learner"].factors
    results["screenot"] = gl.screenot(np.random.default_rng(0).normal(size=(30, 9)))
    found = {kind: dir(result) for kind, result in results.items()}
    found["run"] = inspect.signature(gl.run).return_annotation.__annotations__
    return (f"{kind}.{name}" for kind, names in found.items() for name in names if not name.startswith("_"))


def flags():
    for name, command in typer.main.get_command(app).commands.items():
        yield name
        yield from (f"{name} {flag}" for parameter in command.params for flag in parameter.opts if flag[0] == "-")


def config_keys():
    schema = Schema(Config.model_json_schema())
    for key in schema.walk():
        yield (name := ".".join(map(str, key)))
        for form in schema.at(key) + schema.at((*key, 0)):
            yield from (f"{name}: {word}" for word in form.get("enum", [form["const"]] if "const" in form else []))


def columns(demo):
    by_phenotype = ("Y", "SE", "Q", "I2", "noise")
    for path in [*(demo / "tables").iterdir(), *(demo / "matrices").iterdir()]:
        yield (name := path.relative_to(demo).as_posix())
        if path.suffix in (".tsv", ".parquet") and not path.name.startswith(by_phenotype):
            table = pd.read_csv(path, sep="\t", nrows=0) if path.suffix == ".tsv" else pd.read_parquet(path)
            yield from (f"{name}: {column}" for column in table if not column.startswith("dropped_"))
    yield from (f"manifest.json: {key}" for key in json.loads((demo / "manifest.json").read_bytes()))
    yield from (f"read_sumstats: {name}" for name in gl.read_sumstats(min((demo / "simulated/ukb").iterdir())).columns)


def surface(demo):
    parts = {
        "arguments": arguments(),
        "attributes": attributes(demo),
        "flags": flags(),
        "config_keys": config_keys(),
        "columns": columns(demo),
    }
    return {part: sorted(set(names)) for part, names in parts.items()}


@pytest.fixture(scope="module")
def today(demo):
    return surface(demo)


@pytest.mark.parametrize("part", ["arguments", "attributes", "flags", "config_keys", "columns"])
def test_nothing_released_is_lost(today, part):
    released = json.loads(RELEASED.read_bytes())[part]
    assert released
    assert sorted(set(released) - set(today[part])) == []


if __name__ == "__main__":
    RELEASED.write_text(json.dumps(surface(Path(sys.argv[1])), indent=1) + "\n")
