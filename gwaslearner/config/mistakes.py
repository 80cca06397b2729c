"""pydantic's findings in a user's words, drawn from the JSON Schema."""

import difflib
import reprlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from pydantic import ValidationError

from gwaslearner.config.document import dotted
from gwaslearner.config.values import Key

Node = dict[str, Any]

KINDS = {"integer": "a whole number", "number": "a number", "boolean": "true or false", "string": "text"}
BOUNDS = {
    "minimum": "at least",
    "exclusiveMinimum": "above",
    "maximum": "at most",
    "exclusiveMaximum": "below",
}


@dataclass(frozen=True)
class Mistake:
    key: Key
    message: str
    meant: str | None = None
    """The key of the same section that a misspelt one probably stands for."""


@dataclass(frozen=True)
class Schema:
    """A model's JSON Schema, asked about one key at a time."""

    root: Node

    def forms(self, node: Node) -> list[Node]:
        """Return the alternatives that `node` allows, but for null."""
        if "$ref" in node:
            return self.forms(self.root["$defs"][node["$ref"].rpartition("/")[2]])
        if "anyOf" in node:
            return [form for option in node["anyOf"] for form in self.forms(option)]
        return [] if node.get("type") == "null" else [node]

    def at(self, key: Key) -> list[Node]:
        forms = self.forms(self.root)
        for part in key:
            forms = [found for form in forms if (child := _child(form, part)) for found in self.forms(child)]
        return forms

    def names(self, key: Key) -> list[str]:
        return [name for form in self.at(key) for name in form.get("properties", ())]

    def walk(self, key: Key = ()) -> Iterator[Key]:
        """Yield every key below `key`, with 0 for a list's items."""
        for prefix in (key, (*key, 0)):
            for name in self.names(prefix):
                yield (*prefix, name)
                yield from self.walk((*prefix, name))

    def describe(self, key: Key) -> str:
        """Say what may be written at `key`."""
        return " or ".join(dict.fromkeys(self._describe(form, key) for form in self.at(key)))

    def _describe(self, form: Node, key: Key) -> str:
        if "const" in form or "enum" in form:
            choices = form.get("enum") or [form["const"]]
            return " or ".join("false" if choice is False else str(choice) for choice in choices)
        if "properties" in form:
            return f"a block of keys ({', '.join(form['properties'])})"
        if form.get("type") == "object":
            return f"a mapping from names to {self.describe((*key, ''))}"
        if form.get("type") == "array":
            least = form.get("minItems", 0)
            size = f" of {least}" if least == form.get("maxItems") else f" of {least} or more" if least else ""
            return f"a list{size}, each {self.describe((*key, 0))}"
        kind = "a path" if form.get("format") == "path" else KINDS.get(form.get("type", ""), "a value")
        bounds = " and ".join(f"{words} {form[bound]:g}" for bound, words in BOUNDS.items() if bound in form)
        return f"{kind} that is {bounds}" if bounds else kind


def _child(form: Node, part: str | int) -> Node | None:
    if isinstance(part, int):
        return form.get("items") or next(iter(form.get("prefixItems", [])[part:]), None)
    return form.get("properties", {}).get(part) or form.get("additionalProperties") or None


def explain(error: ValidationError, data: Any, schema: Schema) -> list[Mistake]:
    """Return one mistake for each faulty key, where pydantic gives one for each alternative of its type."""
    found: dict[Key, Mistake] = {}
    for detail in error.errors():
        key, value = _follow(detail["loc"], data)
        last = detail["loc"][-1] if detail["loc"] else None
        if detail["type"] == "missing" and isinstance(last, str):
            key = (*key, last)
            found[key] = Mistake(key, f"missing. Add it, as {schema.describe(key)}")
        elif detail["type"] == "extra_forbidden":
            found[key] = _unknown(key, schema)
        elif detail["type"] == "value_error":
            found[key] = Mistake(key, str(detail["ctx"]["error"]).rstrip("."))
        elif not schema.at(key):
            found.setdefault(key, Mistake(key, "a key must be text. Put it in quotes"))
        else:
            shown = "has no value" if value is None else f"cannot be {reprlib.repr(value)}"
            found.setdefault(key, Mistake(key, f"{shown}. Write {schema.describe(key)}"))
    parents = {key[:n] for key in found for n in range(len(key))}
    misspelt = {(*mistake.key[:-1], mistake.meant) for mistake in found.values()}
    return [
        mistake
        for key, mistake in found.items()
        if key not in parents and not (key in misspelt and mistake.message.startswith("missing"))
    ]


def _follow(location: Key, value: Any) -> tuple[Key, Any]:
    """Return the key that pydantic's location points to, without the names of types, and its value."""
    key: Key = ()
    for part in location:
        in_list = isinstance(value, list | tuple) and isinstance(part, int) and part < len(value)
        if in_list or (isinstance(value, Mapping) and part in value):
            key, value = (*key, part), value[part]
    return key, value


def _unknown(key: Key, schema: Schema) -> Mistake:
    name = str(key[-1]).lower()
    siblings = schema.names(key[:-1])
    everywhere = list(schema.walk())
    for cutoff in (0.85, 0.6):
        if near := difflib.get_close_matches(name, siblings, 1, cutoff):
            return Mistake(key, f"unknown key. Did you mean {near[0]}?", near[0])
        if near := difflib.get_close_matches(name, [str(other[-1]) for other in everywhere], 1, 0.85):
            homes = [other for other in everywhere if other[-1] == near[0]]
            homes = [home for home in homes if len(key) > 1 and home[0] == key[0]] or homes
            return Mistake(key, f"unknown key here. Did you mean {' or '.join(map(dotted, homes))}?")
    return Mistake(key, f"unknown key. The keys here are {', '.join(siblings)}")
