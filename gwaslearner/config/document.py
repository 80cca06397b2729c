"""YAML text as dicts, lists and strings, with the line of each key."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import yaml

from gwaslearner.config.values import Key
from gwaslearner.errors import InputError

MAX_VALUES = 200_000
"""With aliases written out. A config that lists 10,000 files for each of five cohorts holds 100,000."""
MAX_DEPTH = 20
NULLS = ("", "~", "null", "Null", "NULL")
LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)


@dataclass
class Document:
    """A parsed YAML document. Scalars stay text, but for an unquoted null."""

    name: str
    data: Any = None
    lines: dict[Key, int] = field(default_factory=dict)
    problems: list[tuple[Key, str]] = field(default_factory=list)

    def place(self, key: Key) -> str:
        """Return the file, line and key, to open a message."""
        known = [key[:n] for n in range(len(key), 0, -1) if key[:n] in self.lines]
        line = self.lines[known[0]] if known else None
        where = {None: self.name, 0: f"{self.name}, --set"}.get(line, f"{self.name}, line {line}")
        return f"{where}: {dotted(key)}" if key else where


def dotted(key: Key) -> str:
    return ".".join(map(str, key))


def parse(text: str, name: str) -> Document:
    """Parse one YAML document. Repeated keys are noted as problems, and other faults raise `InputError`."""
    text = "\n".join(line.rstrip() for line in text.replace("\N{NO-BREAK SPACE}", " ").split("\n"))
    builder = _Builder(Document(name), yaml.parse(text, Loader=LOADER))
    try:
        found = [builder.build(event, ()) for event in builder.events if isinstance(event, yaml.NodeEvent)]
    except yaml.YAMLError as error:
        raise InputError(_explain_syntax(error, text, name)) from None
    found = [data for data in found if data is not None]
    if len(found) > 1:
        raise InputError(f"{name}: holds several YAML documents. Remove the `---`, or give each its own file.")
    builder.document.data = found[0] if found else None
    return builder.document


@dataclass
class _Builder:
    document: Document
    events: Iterator[Any]
    anchors: dict[str, Any] = field(default_factory=dict)
    size: int = 0

    def build(self, event: Any, key: Key) -> Any:
        self.count(event, len(key))
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise self.error(event, f"no &{event.anchor} comes before it. Put text that starts with * in quotes")
            return self.copy(self.anchors[event.anchor], event, len(key))
        value: Any
        if isinstance(event, yaml.ScalarEvent):
            value = None if event.implicit[0] and event.value in NULLS else event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            value = []
            for item in self.children():
                self.document.lines[*key, len(value)] = item.start_mark.line + 1
                value.append(self.build(item, (*key, len(value))))
        else:
            value = self.mapping(key)
        if event.anchor:
            self.anchors[event.anchor] = value
        return value

    def mapping(self, key: Key) -> dict[str, Any]:
        own: dict[str, Any] = {}
        inherited: dict[str, Any] = {}
        for event in self.children():
            if not isinstance(event, yaml.ScalarEvent):
                raise self.error(event, "a key must be plain text. Put text that holds { or [ in quotes")
            child = (*key, event.value)
            if event.value in own:
                first = self.document.lines[child]
                self.document.problems.append((child, f"already set on line {first}. Keep one of the two"))
            self.document.lines[child] = event.start_mark.line + 1  # type: ignore[union-attr]
            value = self.build(next(self.events), child)
            if event.value != "<<":
                own[event.value] = value
                continue
            for merged in value if isinstance(value, list) else [value]:
                if not isinstance(merged, dict):
                    raise self.error(event, "<< merges blocks of keys only. Point it at one")
                inherited = merged | inherited
        return inherited | own

    def children(self) -> Iterator[Any]:
        while not isinstance(event := next(self.events), yaml.CollectionEndEvent):
            yield event

    def copy(self, value: Any, event: Any, depth: int) -> Any:
        self.count(event, depth)
        if isinstance(value, dict):
            return {name: self.copy(item, event, depth + 1) for name, item in value.items()}
        return [self.copy(item, event, depth + 1) for item in value] if isinstance(value, list) else value

    def count(self, event: Any, depth: int) -> None:
        self.size += 1
        if self.size > MAX_VALUES or depth > MAX_DEPTH:
            raise self.error(
                event,
                f"past the limit of {MAX_VALUES:,} values or {MAX_DEPTH} levels, with aliases written out. "
                "Remove the nested aliases or brackets",
            )

    def error(self, event: Any, message: str) -> InputError:
        return InputError(f"{self.document.name}, line {event.start_mark.line + 1}: {message}.")


def _explain_syntax(error: yaml.YAMLError, text: str, name: str) -> str:
    mark = getattr(error, "problem_mark", None)
    if mark is None:
        return f"{name}: holds characters that are not text, so it is not YAML. Give the path of a config file."
    line = "".join(text.splitlines()[mark.line : mark.line + 1])
    if re.match(r" *\t", line):
        mend = "YAML forbids tabs in indentation. Indent with spaces"
    elif "\\" in line:
        mend = "Write paths with / in place of \\"
    elif "{phenotype}" in line or "{chrom}" in line:
        mend = 'Put a pattern in quotes, as in "bbj/{phenotype}.tsv", and check the indentation'
    else:
        mend = "Check the indentation, brackets and quotes here and on the line before"
    return f"{name}, line {mark.line + 1}: not valid YAML ({getattr(error, 'problem', '')}). {mend}."
