"""`paper`: one page that sets our results beside the paper's."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from .._model.harmoney.scenarios import SCENARIOS
from .._report import page
from .._storage import files
from ..plot._publication import spelt_out
from ..plot._style import off_screen
from .claims import REASONS, check_claims, claims_table, pass_through_table
from .figures import COVERAGE, FIGURES, draw
from .robustness import in_words, judge, uncertain_study
from .runs import Runs, as_runs, published_datasets
from .verdicts import CONCLUSIONS

PAGE_NAME = "index.html"
_ON_FIGURES = (
    "The figures have their numbers in the paper (arXiv:2106.02512); S marks its supplement. Its "
    "Figure 1 is a diagram with no results, and is left out."
)


def _key() -> list[str]:
    rows = [(name, scenario.meaning) for name, scenario in SCENARIOS.items()]
    return [
        page.text(
            "The names are the paper's. FC sets prices on the full cost, and MC on the marginal "
            "cost, which leaves out interest and depreciation. The three digits turn on rising "
            "efficiency, the loss of workers' bargaining power, and Ponzi investment, which is "
            "borrowed but builds nothing."
        ),
        page.table(pd.DataFrame(rows, columns=["scenario", "meaning"])),
    ]


def _numbers(table: pd.DataFrame) -> list[str]:
    differs = table.verdict == "differs"
    reasons = [
        f"{page.capitalised(spelt_out(row.quantity))}, in {row.scenario}: the paper has "
        f"{row.paper}, and we have {row.ours}. {REASONS.get((row.quantity, row.scenario), '')}"
        for row in table[differs].itertuples()
    ]
    return [
        page.text(
            f"{(~differs).sum()} of {len(table)} rows agree with the paper, and {differs.sum()} "
            "differ (shaded). Ours are computed for this page, every 0.1 year, with peaks sought "
            "from year 5 on."
        ),
        page.note(
            "the paper does not give the two constants of the efficiency curve. They were fitted "
            "to the rows marked (fitted), so those rows are no independent check"
        ),
        page.table(table.assign(quantity=table.quantity.map(spelt_out)), differs),
        page.text("Where the numbers differ", "h3"),
        page.bullets(reasons),
    ]


def _conclusions(runs: Runs, shares: pd.DataFrame | None, vary: Any, n: int) -> list[str]:
    holds = ["holds" if conclusion.test(runs)[0] else "fails" for conclusion in CONCLUSIONS]
    if shares is None:
        words = [f"{number}. {c.words}" for number, c in enumerate(CONCLUSIONS, 1)]
        table = pd.DataFrame({"conclusion": words})
        about = "To test them with uncertain parameters, add --vary 10% -n 2000."
    else:
        table, by = in_words(shares), f" by {vary}" if isinstance(vary, str) else ""
        about = (
            f"Each conclusion was put to {n:,} members (seed {shares.attrs['seed']}), with the "
            "scenarios paired on one sample and no spin-up. A member is not judged where a run "
            "ends early, never grows, or lacks a peak that the test needs. The last column gives "
            "the part of each parameter's range that favours the conclusion, and the share of the "
            f"verdict's variance that it explains. Varied{by}: "
            f"{', '.join(shares.attrs['varied'])}."
        )
    table.insert(1, "as published", holds)
    behind = page.text("The runs behind conclusion 4:")
    return [page.table(table), page.text(about), behind, page.table(pass_through_table(runs))]


def _prepare_folder(folder: Any, overwrite: bool) -> Path:
    path = files.make_folder(folder)
    for name in (PAGE_NAME, *(f"{spec.name}.png" for spec in FIGURES)):
        files.check_output(path / name, overwrite)
    return path


def reproduce(
    folder: Any, vary: Any, n: int, seed: int | None, n_jobs: int, overwrite: bool
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """Return the tables of numbers and of conclusions. With a folder, write the page too."""
    study = None if vary is None else uncertain_study(vary, n, seed)
    path = None if folder is None else _prepare_folder(folder, overwrite)
    shares = None if study is None else judge(study, n_jobs)
    datasets = published_datasets()
    runs = as_runs(datasets)
    numbers = claims_table(check_claims(runs))
    if path is not None:
        with off_screen():
            images = [page.png_bytes(draw(spec, datasets)) for spec in FIGURES]
        for spec, png in zip(FIGURES, images, strict=True):
            with files.replacing(path / f"{spec.name}.png") as draft:
                draft.write_bytes(png)
        figures = [page.text(_ON_FIGURES), page.table(COVERAGE, COVERAGE.drawn == "no")]
        for spec, png in zip(FIGURES, images, strict=True):
            caption = f"{spec.caption} Saved as {spec.name}.png."
            figures += [page.text(spec.title, "h3"), page.picture(png, caption)]
        sections = {
            "Scenarios": _key(),
            "Numbers": _numbers(numbers),
            "Conclusions": _conclusions(runs, shares, vary, n),
            "Figures": figures,
        }
        page.write_page(path / PAGE_NAME, "King (2021), reproduced", sections)
    return numbers, shares


def paper(
    folder: Any,
    vary: str | Mapping[str, Any] | None = None,
    n: int = 2000,
    *,
    seed: int | None = 1,
    n_jobs: int = -1,
    overwrite: bool = False,
) -> Path:
    """Reproduce King (2021): its numbers, conclusions and figures on one HTML page.

    Parameters
    ----------
    folder : path
        Where to write ``index.html``, and each figure as a PNG file. It is created if need be.
    vary, n, seed, n_jobs : optional
        With `vary`, also test the conclusions across the parameter space, as `conclusions` does.
    overwrite : bool
        Replace an earlier page and its figures.

    Returns
    -------
    pathlib.Path
        The page.
    """
    path = files.as_path(folder, "the folder")
    reproduce(path, vary, n, seed, n_jobs, overwrite)
    return path / PAGE_NAME
