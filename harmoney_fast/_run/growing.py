"""`add_members`: grow a finished ensemble."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from .._arrays import Array
from .._diagnostics import collecting, warn
from .._errors import InputError, listed
from .._model.outcomes import ORIGIN
from .._results.result import Result, reading
from .._storage import schema
from .._storage.kinds import RUNS
from .._study import limits
from .._study.members import Members
from .._study.options import DEFAULTS, Keywords
from .._study.sampling import draw_sample
from .._study.study import EXPLICIT, Design, Study
from .._study.values import whole_number
from . import driver
from .api import PathLike
from .evaluator import Earlier
from .reruns import gives_same_numbers, model_of
from .resolve import with_new_draws
from .tasks import Results

if TYPE_CHECKING:
    import xarray as xr


_AGAIN = "run it again first, with run_ensemble(ds)"
_FEWEST_TO_REORDER = 200  # members: putting fewer in order weakens their correlation


def _require_drawn(result: Result) -> None:
    design, ds = result.design, result.ds
    result.require_ensemble("add_members")
    if design.kind in (EXPLICIT, "grid"):
        what = "a grid" if design.kind == "grid" else "a fit" if result.is_fit else "given"
        raise InputError(
            f"these members are {what}, so no more can be drawn like them; "
            "run it again with a larger n, as in hf.run_study(file, n=...)"
        )
    labels = ds.member.values
    if not np.array_equal(labels, np.arange(len(labels))) or len(labels) % design.group_size:
        raise InputError(
            "add_members needs the members as they were drawn, or the first of them in whole "
            "groups; pass the whole result, and select afterwards"
        )
    if not result.time_axis.is_as_run or ds.status.isnull().any():
        raise InputError(
            "add_members needs every time and run as it was made; pass the whole result"
        )


def _require_unedited(result: Result, design: Design) -> None:
    """The new members come from the study's ranges, so the old ones must be of these too."""
    strays = []
    for name, distribution in design.factors.items():
        assert distribution is not None
        values = result.per_member(name)
        nearest = np.clip(values, distribution.low, distribution.high)
        if not np.allclose(values, nearest, atol=0):
            strays.append(name)
    if strays or result.has_edited_members:
        raise InputError(
            f"{listed(strays) if strays else 'a parameter'} of these members was edited after they "
            "were drawn, so no more can be drawn like them. Add members to the result as it was "
            "drawn, and edit them all"
        )


def _larger(study: Study, members: int, n: int) -> Study:
    """Before its sample is drawn."""
    whole = replace(study.design, n=members // study.design.group_size + n)
    if whole.members * len(study.scenarios) > limits.MEMBERS:
        raise InputError(f"a result holds at most {limits.MEMBERS:,} members; lower n")
    return replace(study, design=whole)


def _with_sample(study: Study, old: Array, n: int) -> Study:
    """A Sobol design goes on along its sequence. Another draws anew, from a seed of this step."""
    design = study.design
    if design.kind == "sobol":
        sample = draw_sample(study)
    else:
        seed = int(np.random.SeedSequence([design.seed or 0, len(old)]).generate_state(1, "u8")[0])
        added = replace(study, design=replace(design, n=n, seed=seed))
        sample = np.empty((design.members, len(design.factors)), order="F")
        sample[len(old) :] = draw_sample(added, each_alone=n < _FEWEST_TO_REORDER)
    sample[: len(old)] = old[:, : len(design.factors)]
    return replace(study, members=Members(list(design.factors), sample))


def grow(source: object, n: object, given: Keywords, announce: bool = True) -> driver.Run:
    """`given` has the model, and the options of running."""
    count = whole_number(n, "n", 1)
    with reading(source, RUNS) as result:
        _require_drawn(result)
        ds = result.ds
        model = model_of(result, given.get("model"))
        with collecting():  # the first run has warned of its input already
            resolved = replace(with_new_draws(result, given, model), source=source)
            study = resolved.study()
        kept = {name: v.dtype for name, v in schema.variables(study).items() if name != ORIGIN}
        if lacking := [name for name in kept if name not in ds]:
            raise InputError(f"this result lacks {listed(lacking, most=6)}; {_AGAIN}")
        if not gives_same_numbers(model, result):
            raise InputError(f"this result was made with other equations; {_AGAIN}")
        result.require_own_settings("add_members")
        _require_unedited(result, study.design)
        study = study.only([*map(result.as_run, result.scenarios)])
        study = _larger(study, ds.sizes["member"], count)
        driver.check_room(study, driver.check_options(resolved.run_options()))
        study = _with_sample(study, result.sample, count)
        ours = {*kept, ORIGIN, *schema.coordinates(study, draw_sample(study))}
        if added := [str(name) for name in ds.variables if name not in ours and name != "scenario"]:
            warn(
                "left-out",
                f"the new members would have no {listed(added, most=6)}, so that is left out",
            )

        def read(scenario: int, members: slice) -> Results:
            part = {"scenario": scenario, "member": members}
            some = {name: ds[name].variable.isel(part, missing_dims="ignore") for name in kept}
            return {
                k: v.compute().transpose("member", ...).values.astype(kept[k])
                for k, v in some.items()
            }

        return driver.run(
            study, resolved.run_options(), announce, Earlier(ds.sizes["member"], read)
        )


def add_members(
    ds: "xr.Dataset | PathLike",
    n: int,
    out: PathLike | None = None,
    *,
    model: object = None,
    n_jobs: int = DEFAULTS["n_jobs"],
    overwrite: bool = False,
    compress: bool = False,
    progress: bool | None = None,
) -> "xr.Dataset":
    """Add members to a finished ensemble, from the same study. The old ones are not solved again.

    Parameters
    ----------
    ds : xarray.Dataset or path
        The result of a Latin hypercube, or of a random, Sobol or Morris design.
    n : int
        As in `run_ensemble`: new members, base points or trajectories. A Sobol design goes on along
        its sequence, and a Latin hypercube gains a second one.
    out : path, optional
        Stream the whole to another NetCDF file. After an interruption, the same call resumes.
    model : Model or path, optional
        The user's model that made the result.
    n_jobs, overwrite, compress, progress : optional
        As in `run_ensemble`.

    Returns
    -------
    xarray.Dataset
        The old members, bit for bit, and then the new ones.

    Examples
    --------
    >>> ds = hf.run_ensemble({"gamma": "10%"}, n=10, seed=1)
    >>> hf.add_members(ds, 5).sizes["member"]
    15
    """
    given = {key: value for key, value in locals().items() if key not in ("ds", "n")}
    return grow(ds, n, given).ds
