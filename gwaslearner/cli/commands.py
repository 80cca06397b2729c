"""The commands, their options and their closing words."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gwaslearner import __version__
from gwaslearner.cli.terminal import complain, say, show_table
from gwaslearner.errors import InputError

if TYPE_CHECKING:
    from gwaslearner.pipeline.job import Job

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)

ConfigFile = Annotated[Path, typer.Argument(metavar="CONFIG", help="A YAML config.")]
Output = Annotated[
    Path | None,
    typer.Option("--output", "-o", metavar="DIR", help="The folder to write, in place of the config's."),
]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Overrides a key, as in model.rank=6. May be repeated."),
]


def _show_version(asked: bool) -> None:
    if asked:
        say(f"gwaslearner {__version__}")
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit."),
    ] = False,
) -> None:
    """Transfer learning between populations for GWAS summary statistics. Start with `gwaslearner demo`."""


@app.command()
def run(
    configs: Annotated[list[Path], typer.Argument(metavar="CONFIG...", help="One or more YAML configs.")],
    output: Output = None,
    overrides: Overrides = None,
) -> None:
    """Go from files or matrices to fits and a report.

    Only the stages whose inputs changed are redone. With several configs, --output gets a folder for each.
    """
    from gwaslearner.pipeline.job import Job

    jobs, problems = {}, []
    for path in configs:
        try:
            job = Job.load(path, overrides or (), output / path.stem if output and len(configs) > 1 else output)
        except InputError as error:
            problems.append(str(error))
            continue
        if job.output in jobs:
            problems.append(f"{path}: an earlier config writes {job.output} too. Rename one, or give each its output.")
        jobs[job.output] = job
    if problems:
        raise InputError("\n".join(problems))
    failed = False
    for job in jobs.values():
        try:
            _run_and_summarise(job)
        except InputError as error:
            complain(str(error))
            failed = True
    if failed:
        raise typer.Exit(2)


def _run_and_summarise(job: "Job") -> None:
    from gwaslearner.pipeline.run_stages import run_job

    finished = run_job(job)
    say()
    for sentence in finished.summary:
        say(sentence)
    if count := len(finished.warnings):
        say(f"{count} warning{'s' * (count > 1)}, above and in the report.", "yellow")
    say(f"Report: {finished.report}", "bold")


@app.command()
def ingest(config: ConfigFile, output: Output = None, overrides: Overrides = None) -> None:
    """Stop after the matrices."""
    from gwaslearner.pipeline.job import Job
    from gwaslearner.pipeline.run_stages import ingest_job

    job = Job.load(config, overrides or (), output)
    matrices = ingest_job(job)
    show_table("Variants", matrices.funnel)
    variants, phenotypes = matrices.target.values.shape
    say(
        f"\nMatrices ({variants:,} x {phenotypes:,}, variants by phenotypes): {job.output / 'matrices'}",
        "bold",
    )


@app.command()
def check(config: ConfigFile, overrides: Overrides = None) -> None:
    """Check a config and its files' first rows, in seconds."""
    from gwaslearner.cli.check import check_config

    check_config(config, overrides or ())


@app.command()
def cache(
    configs: Annotated[list[Path], typer.Argument(metavar="CONFIG...", help="The configs that use the cache.")],
    output: Output = None,
    overrides: Overrides = None,
    clear: Annotated[bool, typer.Option("--clear", help="Delete what is unused.")] = False,
    others: Annotated[bool, typer.Option("--all", help="Count as unused all that these configs do not use.")] = False,
) -> None:
    """Show what the cache holds, and clear what is unused."""
    from gwaslearner.cli.cache_usage import review_caches
    from gwaslearner.pipeline.job import Job

    jobs = [
        Job.load(path, overrides or (), output / path.stem if output and len(configs) > 1 else output)
        for path in configs
    ]
    review_caches(jobs, clear=clear, others=others)


@app.command()
def demo(output: Output = None, overrides: Overrides = None) -> None:
    """Write simulated biobank files, then run on them.

    They go to reports/demo, unless --output says otherwise.
    """
    from gwaslearner.pipeline.job import Job
    from gwaslearner.runtime.compiled import compiling_meanwhile
    from gwaslearner.runtime.run_folder import open_run_folder
    from gwaslearner.simulation.biobank.demo import write_demo

    folder = (output or Path("reports/demo")).expanduser().resolve()
    with compiling_meanwhile("gwaslearner.simulation.warm_up"):
        with open_run_folder(folder, also_writes=("simulated", "demo.yaml")):
            config = write_demo(folder)
        _run_and_summarise(Job.load(config, overrides or ()))


@app.command()
def init(
    folders: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[FOLDER...]", help="Where the data are, the target's first. By default, here."),
    ] = None,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="The config to write.")] = Path(
        "gwaslearner.yaml"
    ),
    force: Annotated[bool, typer.Option("--force", help="Replace that file if it exists.")] = False,
) -> None:
    """Write a commented config for the files in some folders."""
    from gwaslearner.cli.init import write_config

    write_config(folders or [], output.expanduser(), force=force)


@app.command()
def evaluate(config: ConfigFile, output: Output = None, overrides: Overrides = None) -> None:
    """Compare the methods on held-out and down-sampled data.

    This is `run` with the evaluation switched on, so the comparison also enters the tables and the report.
    """
    from gwaslearner.analysis.evaluation import Evaluation
    from gwaslearner.pipeline.job import Job
    from gwaslearner.pipeline.run_stages import run_job

    job = Job.load(config, overrides or (), output)
    if not job.config.evaluation:
        job = Job.load(config, [*(overrides or ()), "evaluation=true"], output)
    finished = run_job(job)
    evaluation = Evaluation.load(finished.folder / "evaluation")
    if len(evaluation.held_out):
        means = evaluation.held_out.drop(columns="fold").groupby("method", observed=True).mean()
        show_table("Squared error on held-out cells, mean over the folds", means.sort_values("mse").reset_index())
    if len(gain := evaluation.gain):
        show_table(
            "Gain over the same method without the source", gain[gain["phenotype"].isna()].drop(columns="phenotype")
        )
    if len(evaluation.downsampling):
        show_table("Down-sampled to a cohort c^2 the size", evaluation.downsampling.sort_values(["c", "mse"]))
    say("\n" + "\n".join(finished.summary))
    say(f"\nTables: {finished.folder / 'tables'}\nReport: {finished.report}", "bold")


@app.command()
def export(
    run_folder: Annotated[Path, typer.Argument(metavar="RUN", help="The folder of a run with `genomewide: true`.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="The folder to write.")],
    phenotypes: Annotated[
        list[str] | None, typer.Argument(metavar="[PHENOTYPE...]", help="By default, all of the run's.")
    ] = None,
) -> None:
    """Write genome-wide results for tabix and PLINK.

    Each phenotype gets NAME.tsv.gz, with the target's own statistics and the posterior, and NAME.score.tsv, with
    weights for a polygenic score.
    """
    from gwaslearner.cli.export_files import export_files

    export_files(run_folder.expanduser(), phenotypes or [], output.expanduser())


@app.command()
def simulate(config: ConfigFile, output: Output = None, overrides: Overrides = None) -> None:
    """Run the paper's simulation study."""
    from gwaslearner.runtime.run_folder import destination
    from gwaslearner.simulation.study import load_study, run_study

    study = load_study(config, overrides or ())
    folder = (output or study.output or config.parent / "reports" / config.stem).expanduser().resolve()
    with destination(folder):
        folder.mkdir(parents=True, exist_ok=True)
    show_table("Findings", run_study(study, folder))
    say(f"\nTables and figures: {folder}", "bold")


@app.command()
def project(
    run_folder: Annotated[Path, typer.Argument(metavar="RUN", help="The folder of a finished run.")],
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="GWAS summary statistics, a trait each.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="The table to write.")] = Path(
        "projection.tsv"
    ),
    layout: Annotated[str | None, typer.Option(help="Forces a layout in place of detection.")] = None,
    columns: Annotated[
        list[str] | None,
        typer.Option("--column", metavar="FIELD=COLUMN", help="Names a column, as in beta=lnor. May be repeated."),
    ] = None,
    build: Annotated[str | None, typer.Option(help="The files' build, where it is not the run's.")] = None,
    chain: Annotated[Path | None, typer.Option(help="A UCSC chain file from that build to the run's.")] = None,
    population: Annotated[str | None, typer.Option(help="The study to read from a Pan-UKB file.")] = None,
    trait: Annotated[str | None, typer.Option(help="The trait to read from a GWAS-VCF.")] = None,
    reference: Annotated[
        Path | None, typer.Option(help="A PLINK panel, for files that lack positions or the other allele.")
    ] = None,
) -> None:
    """Place new GWAS files on a saved run's factors."""
    from gwaslearner.cli.project import project_files

    reading = {"layout": layout, "build": build, "chain": chain, "population": population, "trait": trait}
    project_files(run_folder, files, output, reading=reading, columns=columns or [], reference=reference)
