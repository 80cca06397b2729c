"""`gwaslearner cache`: what a cache holds, and clearing what is unused."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
from rich.filesize import decimal

from gwaslearner.cache.upkeep import UNUSED, CachedFile, Use, cached_files
from gwaslearner.cache.variant_lists import LIST_NAME
from gwaslearner.cli.terminal import say, show_table
from gwaslearner.ingest.build_matrices import needed_entries
from gwaslearner.pipeline.job import Job
from gwaslearner.runtime.messages import listing


def review_caches(jobs: Sequence[Job], *, clear: bool, others: bool) -> None:
    """Show each job's cache. With `clear`, delete what is unused, which with `others` is all that the jobs leave."""
    needed: defaultdict[Path, set[str]] = defaultdict(set)
    for job in jobs:
        needed[job.cache.resolve()] |= needed_entries(job.config, cache=job.cache)
    for folder, names in needed.items():
        if not (files := cached_files(folder, names)):
            say(f"{folder}: holds no cache. If the run was given --output, give the same here.")
            continue
        show_table(f"{folder}: {_size(files)}", _usage(files))
        unused = [file for file in files if file.use in UNUSED or (others and file.use is Use.OTHERS)]
        if not unused:
            say("\nNothing to clear.", "bold")
        elif clear:
            for file in unused:
                file.path.unlink(missing_ok=True)
            say(f"\nCleared {_size(unused)}.", "bold")
        else:
            say(f"\nAdd --clear to free {_size(unused)}.", "bold")
        if not others and (doubtful := [file for file in files if file.use is Use.OTHERS]):
            say(f"If no other config uses this cache, --clear --all also frees the {_size(doubtful)} kept for one.")


def _usage(files: Sequence[CachedFile]) -> pd.DataFrame:
    rows = []
    for use in Use:
        if group := [file for file in files if file.use is use]:
            entries = sum(not LIST_NAME.fullmatch(file.path.name) for file in group)
            sources = sorted({Path(*Path(file.parsed_from).parts[-2:]) for file in group if file.parsed_from})
            rows.append((use.value, entries, _size(group), listing(sources, 3)))
    return pd.DataFrame(rows, columns=["state", "entries", "size", "parsed from"])


def _size(files: Sequence[CachedFile]) -> str:
    return decimal(sum(file.size for file in files))
