"""A run: its stages in order, and when each is done again."""

from gwaslearner.pipeline.run_stages import Run, run

__all__ = ["Run", "run"]
