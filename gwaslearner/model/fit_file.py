"""Saved fits: a NumPy .npz archive of arrays, with the format version, labels and scalars as JSON in `header`."""

import json
import zipfile
from collections.abc import Callable
from dataclasses import fields
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gwaslearner.errors import InputError
from gwaslearner.model.arrays import Labels
from gwaslearner.model.svd import LowRank
from gwaslearner.runtime.atomic import atomic_path

FORMAT_VERSION = 2
"""Format 1 has no prior and no lfsr for empirical Bayes, whose posterior was then normal."""


def write_fit_file(fit: Any, path: Path) -> None:
    """Write the fields of a fit, which is a dataclass."""
    arrays: dict[str, Any] = {"u": fit._svd.u, "s": fit._svd.s, "v": fit._svd.v}
    header: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "variants": _encode(fit._labels.variants),
        "phenotypes": _encode(fit._labels.phenotypes),
    }
    for name in (field.name for field in fields(fit) if field.name not in ("_svd", "_labels")):
        value = getattr(fit, name)
        if name == "prior":
            arrays |= {f"prior.{key}": array for key, array in (value.arrays() if value else {}).items()}
            continue
        if name == "_columns":
            value = list(map(_encode, value))
        if isinstance(value, pd.DataFrame):
            value = value.to_dict("list")
        (arrays if isinstance(value, np.ndarray) else header)[name.lstrip("_")] = value
    arrays["header"] = np.frombuffer(json.dumps(header, default=str).encode(), dtype=np.uint8)
    with atomic_path(path) as scratch, scratch.open("wb") as file:
        np.savez(file, allow_pickle=False, **arrays)


def read_fit_file(path: str | PathLike[str], kind_of: Callable[[dict[str, Any]], Any]) -> Any:
    """Rebuild a fit as the dataclass that `kind_of` gives for what is stored, to which it may add."""
    try:
        with Path(path).open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            stored = json.loads(archive["header"].tobytes())
            if stored["format_version"] > FORMAT_VERSION:
                raise InputError(
                    f"{path}: saved in format version {stored['format_version']}, and this gwaslearner reads up to "
                    f"{FORMAT_VERSION}. Upgrade gwaslearner."
                )
            stored.update(archive)
        stored["svd"] = LowRank(stored["u"], stored["s"], stored["v"])
        stored["labels"] = Labels(_decode(stored["variants"]), _decode(stored["phenotypes"]))
        if stored.get("tuning") is not None:
            stored["tuning"] = pd.DataFrame(stored["tuning"])
        stored["columns"] = list(map(_decode, stored.get("columns", [])))
        kind = kind_of(stored)
        return kind(**{field.name: stored[field.name.lstrip("_")] for field in fields(kind)})
    except InputError:
        raise
    except (OSError, ValueError, KeyError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path}: cannot be read as a saved fit ({error}). Give a .npz file from a run folder's fits/ or from "
            "Fit.save; if it is one, it is damaged and the fit must be run again."
        ) from None


def _encode(index: pd.Index | None) -> dict[str, Any] | None:
    return None if index is None else {"names": list(index.names), "labels": index.tolist()}


def _decode(stored: dict[str, Any] | None) -> pd.Index | None:
    if stored is None:
        return None
    if len(stored["names"]) > 1:
        return pd.MultiIndex.from_tuples(list(map(tuple, stored["labels"])), names=stored["names"])
    return pd.Index(stored["labels"], name=stored["names"][0])
