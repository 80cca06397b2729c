"""A config, placed: where its paths start and where its results go."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gwaslearner.config import Config, ConfigSource, config_folder, load_config


@dataclass(frozen=True)
class Job:
    """A config, with the folder that its paths are relative to and the folder that it writes."""

    config: Config
    base: Path
    output: Path

    @classmethod
    def load(
        cls, source: ConfigSource, overrides: Sequence[str] = (), output: str | os.PathLike[str] | None = None
    ) -> "Job":
        config, base = load_config(source, overrides), config_folder(source)
        default = base / "reports" / ("run" if isinstance(source, Mapping) else Path(source).stem)
        return cls(config, base, Path(output or config.output or default).expanduser().resolve())

    @property
    def cache(self) -> Path:
        return self.config.compute.cache or self.output / "cache"

    def settings(self) -> dict[str, Any]:
        """Return the config in full, with its paths relative to `base` and `output` to the run folder."""
        return self.config.model_dump(mode="json", context={"folder": self.base}) | {"output": "."}
