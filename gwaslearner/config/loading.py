"""From a YAML file or a mapping to a validated config, with every mistake reported at once."""

import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from gwaslearner.config.document import Document, dotted, parse
from gwaslearner.config.mistakes import Mistake, Schema, explain
from gwaslearner.config.schema import Config
from gwaslearner.config.values import Key, Section
from gwaslearner.errors import InputError
from gwaslearner.formats.containers import read_text

ConfigSource = str | os.PathLike[str] | Mapping[str, Any]
S = TypeVar("S", bound=Section)


def load_config(source: ConfigSource, overrides: Sequence[str] = ()) -> Config:
    """Read an analysis config. See `load`."""
    return load(Config, source, overrides)


def load(model: type[S], source: ConfigSource, overrides: Sequence[str] = ()) -> S:
    """Read a config of any kind.

    Parameters
    ----------
    model
        Its schema.
    source
        A YAML file, whose paths are relative to its folder, or a mapping, whose paths are relative to the
        working directory.
    overrides
        Texts such as ``sources.0.name=EUR``, read as if they stood in the file.

    Raises
    ------
    InputError
        With one line for each mistake.
    """
    config, problems = salvage(model, source, overrides)
    if config is None or problems:
        raise InputError("\n".join(problems))
    return config


def salvage(model: type[S], source: ConfigSource, overrides: Sequence[str] = ()) -> tuple[S | None, list[str]]:
    """Return the config without its faulty keys (None where it cannot do without them), and its mistakes."""
    document = Document("config", _plain(source)) if isinstance(source, Mapping) else _read(Path(source))
    for override in overrides:
        _override(document, override)
    schema = Schema(model.model_json_schema())
    config, dropped = None, set[Key]()
    while config is None:
        try:
            config = model.model_validate(document.data, context={"folder": config_folder(source)})
        except ValidationError as error:
            mistakes = [m for m in explain(error, document.data, schema) if m.key not in dropped]
            document.problems += [(mistake.key, mistake.message) for mistake in mistakes]
            if not mistakes or not all(mistake.key for mistake in mistakes):
                break
            dropped |= {_set_aside(document, mistake) for mistake in mistakes}
    doubtful = {key[:-1] for key in dropped if len(key) > 1 and schema.at(key)}
    document.problems += [found for found in _conflicts(config, ()) if found[0][:-1] not in doubtful]
    return config, [f"{document.place(key)}: {text}{'' if text[-1] == '?' else '.'}" for key, text in document.problems]


def config_folder(source: ConfigSource) -> Path:
    """Return the folder that a config's paths are relative to."""
    return Path.cwd() if isinstance(source, Mapping) else Path(source).expanduser().parent.resolve()


def _read(path: Path) -> Document:
    document = parse(read_text(path.expanduser()), str(path))
    if not isinstance(document.data, dict):
        raise InputError(f"{path}: holds no `key: value` lines. Give a YAML config; `gwaslearner init` writes one.")
    return document


def _plain(value: Any) -> Any:
    """Copy a caller's mapping into dicts and lists, which may then be edited."""
    if isinstance(value, Mapping):
        return {name: _plain(item) for name, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else value


def _override(document: Document, override: str) -> None:
    name, equals, text = override.partition("=")
    parts = name.strip().replace("[", ".").replace("]", "").split(".")
    if not equals or not all(parts):
        raise InputError(f"--set {override}: write key=value, as in --set model.rank=6.")
    is_pattern = text.startswith("{phenotype}") or text.startswith("{chrom}")
    value = text if is_pattern else parse(text, f"--set {name}").data
    key: Key = ()
    parent = document.data
    for part in parts:
        child: Any = part
        if isinstance(parent, list):
            if not part.isdecimal() or int(part) >= len(parent):
                raise InputError(f"--set {name}: {dotted(key)} is a list of {len(parent)}. Give an index, from 0.")
            child = int(part)
        key = (*key, child)
        current = parent[child] if isinstance(parent, list) else parent.get(child)
        if len(key) == len(parts):
            parent[child] = value
        elif not isinstance(current, dict | list):
            parent[child] = {}
        parent = parent[child]
    document.lines = {other: line for other, line in document.lines.items() if other[: len(key)] != key} | {key: 0}


def _set_aside(document: Document, mistake: Mistake) -> Key:
    """Respell or remove a faulty key, so that the rest can be checked. A list goes with its faulty item."""
    key = mistake.key
    while len(key) > 1 and isinstance(key[-1], int):
        key = key[:-1]
    parent = document.data
    try:
        for part in key[:-1]:
            parent = parent[part]
        value = parent.pop(key[-1])
    except KeyError:
        return key
    if mistake.meant and mistake.meant not in parent:
        parent[mistake.meant] = value
        document.lines[*key[:-1], mistake.meant] = document.lines.get(key, 0)
    return key


def _conflicts(value: Any, key: Key) -> Iterator[tuple[Key, str]]:
    if isinstance(value, Section):
        yield from (((*key, *below), message) for below, message in value.conflicts())
    if isinstance(value, BaseModel | list):
        for part, item in enumerate(value) if isinstance(value, list) else value:
            yield from _conflicts(item, (*key, part))
