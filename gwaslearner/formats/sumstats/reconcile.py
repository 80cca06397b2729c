"""Make the effect and its SE answer to the first rows' z, interval and p, and not to the columns' names alone."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gwaslearner.errors import InputError
from gwaslearner.formats.sumstats.column_plan import WITNESSES
from gwaslearner.formats.sumstats.row_faults import usable_rows
from gwaslearner.formats.sumstats.rows import Floats, Rows

_STRONGEST = 50


def reconcile(rows: Rows, names: Sequence[str], path: Path) -> None:
    """Amend `rows.plan` where the first rows show how to get the right values, or refuse the file."""
    plan = rows.plan
    if not plan.has("beta", "odds_ratio") or not plan.witnesses:
        return
    column = {field: names[index] for field, index in plan.columns.items()}
    rows = rows.subset(np.flatnonzero(usable_rows(rows, chromosome_x=True)[0])[:5000])
    with np.errstate(all="ignore"):
        if plan.has("beta") and plan.has("se") and (witness := _shows_ratios(rows)):
            plan.ratios_by, plan.kind = witness, "log_odds"
            plan.warnings.append(
                f"{column['beta']} holds odds ratios, in some rows or in all. Their logarithms were taken wherever "
                f"the {WITNESSES[witness]} shows one. If it holds nothing else, set columns.odds_ratio to "
                f"{column['beta']}."
            )
            return
        if "z" in plan.witnesses and _z_is_opposed(rows) and not {plan.effect, "z"} & plan.given:
            raise InputError(
                f"{path}: {column[plan.effect]} and {column['z']} disagree on the direction of the effect, so one "
                f"of them is for the other allele. If {column[plan.effect]} belongs to the effect allele, set "
                f"columns.{plan.effect} to it; otherwise remove it from the file."
            )
        unrelated = [witness for witness in plan.witnesses if _is_unrelated(rows, witness)]
        if plan.has("se"):
            # An unrelated p stays, to be reported: it may be the effect that is in the wrong column.
            plan.witnesses = [witness for witness in plan.witnesses if witness == "p" or witness not in unrelated]
            _mend_se_of_ratio(rows, column["se"])
            return
    if unrelated == plan.se_from:
        (field, *_) = plan.fields_of(*unrelated)
        cause = (
            f"it has no standard errors, and SE cannot be recovered from {column[field]}, whose values are "
            f"unrelated to those of {column[plan.effect]}. Set columns.se, columns.z or columns.p to the effect's own."
        )
        if field not in plan.given:
            raise InputError(f"{path}: {cause}")
        plan.warnings.append(cause)
    else:
        plan.se_from = plan.witnesses = [witness for witness in plan.se_from if witness not in unrelated]
    plan.notes.append(
        f"There are no standard errors: SE was recovered from the effect and its {WITNESSES[plan.se_from[0]]}."
    )


def _line(x: Floats, y: Floats) -> tuple[float, float]:
    """Return the slope of y on x and its standard error, or NaN where there are too few points."""
    known = np.isfinite(x) & np.isfinite(y)
    if known.sum() < 3 or np.ptp(x[known]) < 1e-6:
        return np.nan, np.nan
    x, y = x[known] - x[known].mean(), y[known] - y[known].mean()
    slope = x @ y / (x @ x)
    return slope, np.sqrt(np.sum((y - slope * x) ** 2) / (len(x) - 2) / (x @ x))


def _close(z: Floats, shown: Floats) -> np.ndarray:
    return abs(abs(z) - shown) < 0.05 + 0.1 * shown


def _shows_ratios(rows: Rows) -> str | None:
    """Find a witness by which some betas are far too large, and fit exactly as odds ratios."""
    for witness in (name for name in rows.plan.witnesses if name != "interval"):
        shown = rows.witnessed_z(witness)
        misfit = abs(rows.z) > 2 * shown + 2
        ratios = np.sum(misfit & _close(np.log(rows.beta) / rows.se, shown))
        if ratios >= 2 and ratios > 0.8 * misfit.sum():
            return witness
    return None


def _z_is_opposed(rows: Rows) -> bool:
    """Tell whether z is the effect's own statistic but for its signs. One that is never negative is |z|."""
    z, agreement = rows.statistic, rows.statistic * rows.beta
    if not (z < 0).any() or np.sum(agreement < 0) <= 0.1 * np.sum(agreement > 0):
        return False
    if not rows.plan.has("se"):
        return bool(np.sum(agreement < 0) > 9 * np.sum(agreement > 0)) or not _is_unrelated(rows, "z")
    return bool(2 * _close(rows.z, abs(z)).sum() > np.isfinite(z).sum())


def _is_unrelated(rows: Rows, witness: str) -> bool:
    """Tell whether a column is some other test's, such as that of heterogeneity."""
    if witness == "interval":
        (lower, upper), size = rows.interval, abs(rows.beta)
        known = np.isfinite(lower + upper)
        # Allow for a profile likelihood's asymmetry, and for numbers rounded to two decimals or two digits.
        slack = abs(upper - lower) / 20 + (0.008 if rows.plan.log_interval else 0.05 * np.fmax(abs(lower), abs(upper)))
        centred = abs(abs(lower + upper) / 2 - size) <= slack
        return bool(len(size) and np.sum(centred) <= 0.6 * known.sum())
    shown = rows.witnessed_z(witness)
    if len(shown) and np.isnan(shown).all():
        return True
    # Among null rows |beta| = SE |z|, and the SE has nothing to do with z, so on log scales the slope is 1.
    # Values near 1 are left out, since odds ratios among betas are another fault, with its own warning.
    null = (shown > 0.05) & (shown < 2.5) & ~(abs(np.log(rows.beta)) < 0.4)
    slope, error = _line(np.log(shown[null]), np.log(abs(rows.beta[null])))
    if witness == "z" and not (rows.statistic < 0).any() and (rows.beta < 0).any():
        # A chi-squared statistic gives a slope of a half.
        return bool(slope < 0.7 and slope + 4 * error < 1)
    return bool(null.sum() >= 20 and slope < 0.35 and slope + 4 * error < 1)


def _mend_se_of_ratio(rows: Rows, name: str) -> None:
    """An odds ratio's own SE is that of its logarithm times the ratio, so its log error rises with beta."""
    plan = rows.plan
    for witness in plan.witnesses:
        error = np.log(rows.se / rows.recovered_se(witness))
        # A p-value may have stopped at the smallest number that a computer holds.
        usable = np.flatnonzero(np.isfinite(error) & (rows.witnessed_z(witness) < 37))
        strongest = usable[np.argsort(-abs(rows.z[usable]))[:_STRONGEST]]
        slope, doubt = _line(rows.beta[strongest], error[strongest])
        if 0.7 < slope < 1.3 and doubt < 0.1:
            plan.kind = "log_odds"
            if np.median(abs(error - rows.beta)[strongest]) < 0.2 * np.median(abs(error)[strongest]) and (
                plan.witnesses[0] != "z"
            ):
                plan.se_of_ratio, mend = True, "divided by the odds ratio"
            else:
                plan.se_from, mend = list(plan.witnesses), f"recovered from the {WITNESSES[plan.witnesses[0]]}"
            plan.warnings.append(
                f"{name} is the standard error of the odds ratio and not of its logarithm, as the "
                f"{WITNESSES[witness]} shows. SE was {mend}."
            )
            return
