"""The kinds of value that configs hold.

YAML hands every scalar over as text, and the key's type decides what it means. So `1e-3` is a number where a
number is wanted, and `NO` or `001` stay as they are where a name is.
"""

import os
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    SerializationInfo,
    ValidationInfo,
    model_validator,
)

Key = tuple[str | int, ...]
"""A place in a config, such as ("sources", 0, "name")."""

FLAGS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


class Section(BaseModel):
    """A block of keys. Its attributes' docstrings describe them in the JSON Schema."""

    model_config = ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _allow_empty(cls, value: Any) -> Any:
        return {} if value is None else value

    def conflicts(self) -> Iterator[tuple[Key, str]]:
        """Yield each key below this section that contradicts another, with the cause and the mend."""
        return iter(())


def _flag(value: Any) -> Any:
    return FLAGS.get(value.lower(), value) if isinstance(value, str) else value


def _switch(value: Any) -> Any:
    if value is None or type(value) in (int, float):
        raise TypeError
    return {} if _flag(value) is True else _flag(value)


def _number(value: Any) -> Any:
    if isinstance(value, bool):
        raise TypeError
    return float(value) if isinstance(value, str) and "e" in value.lower() else value


def _path(value: Any) -> Any:
    if isinstance(value, str) and not value.strip():
        raise TypeError
    return value


def _locate(path: Path, info: ValidationInfo) -> Path:
    if any(character < " " for character in str(path)):
        raise ValueError("the path holds a control character. Write it with / in place of \\")
    folder = (info.context or {}).get("folder", Path.cwd())
    if not os.path.lexists(folder / path):
        path = Path(str(path).replace("\\", "/"))
    return Path(os.path.normpath(folder / os.path.expanduser(path)))  # noqa: PTH111 (Path's raises on ~nobody)


def relative_path(path: Path, folder: Path) -> str:
    """Return `path` as seen from `folder`, or in full where they share no more than the root."""
    if path.parts[:2] != folder.parts[:2]:
        return path.as_posix()
    return Path(os.path.relpath(path, folder)).as_posix()


def _show_path(path: Path, info: SerializationInfo) -> str:
    if not isinstance(path, Path):
        raise TypeError
    return relative_path(path, info.context["folder"]) if info.context else str(path)


def _before(convert: Any) -> BeforeValidator:
    """Run `convert` first. What it cannot convert goes on as a value that no type accepts."""

    def validate(value: Any) -> Any:
        try:
            return convert(value)
        except (TypeError, ValueError):
            return object()

    return BeforeValidator(validate)


Numeric = _before(_number)
"""Goes after a number's bounds, as in ``Annotated[float, Field(gt=0), Numeric]``. Refuses booleans."""
Switch = _before(_switch)
"""Marks ``SomeSection | Literal[False]``, so that `false` turns it off and `true` gives its defaults."""

Flag = Annotated[bool, Field(strict=True), _before(_flag)]
Text = Annotated[str, Field(min_length=1, coerce_numbers_to_str=True)]
Count = Annotated[int, Field(ge=1), Numeric]
Whole = Annotated[int, Field(ge=0), Numeric]
Positive = Annotated[float, Field(gt=0), Numeric]
NonNegative = Annotated[float, Field(ge=0), Numeric]
File = Annotated[Path, _before(_path), AfterValidator(_locate), PlainSerializer(_show_path, when_used="json")]
"""A path, made absolute from the config's folder."""

Share = Annotated[float, Field(gt=0, le=1), Numeric]
Several = Annotated[int, Field(ge=2), Numeric]
Conflicts = Iterator[tuple[Key, str]]


def repeated(names: Iterable[str]) -> list[str]:
    return [name for name, count in Counter(names).items() if count > 1]
