"""`explore`. Bokeh is imported only once it is known to be there."""

import importlib.util
import secrets
import sys
from typing import TYPE_CHECKING

from .._errors import InputError, show
from .._study.values import whole_number

if TYPE_CHECKING:
    import xarray as xr

    from .server import Site

_NEEDED = ("bokeh", "tomlkit")
_LAST_PORT = 65535
_on_port: dict[int, "Explorer"] = {}  # so that a notebook's cell can be run again


def start(source: object, port: object, secret: str = "", **keywords: object) -> "Site":
    if any(importlib.util.find_spec(name) is None for name in _NEEDED):
        raise InputError(
            'the explorer needs the extra `explore`: pip install "harmoney_fast[explore]", or '
            'in a clone, pip install -e ".[explore]"'
        )
    number = None if port is None else whole_number(port, "port", 0)
    if number is not None and number > _LAST_PORT:
        raise InputError(f"port must be from 0 to {_LAST_PORT}, not {show(port)}")
    from .opening import open_source
    from .server import Site

    return Site(open_source(source, **keywords), number, secret)


class Explorer:
    """An explorer that is being served, as `explore` returns it.

    Parameters
    ----------
    site
        Its server.

    Attributes
    ----------
    url : str
        The address of the page.
    """

    def __init__(self, site: "Site") -> None:
        self._site, self.url = site, site.url

    def result(self) -> "xr.Dataset":
        """The members behind the charts, as `run_ensemble` or `simulate` would give them."""
        return self._site.screen.now.solved.finish()

    def wait(self) -> None:
        """Serve until Ctrl-C. A script needs this, since the page ends with the program."""
        try:
            while self._site.thread.is_alive():
                self._site.thread.join(0.2)  # on Windows, a longer wait would not hear Ctrl-C
        except KeyboardInterrupt:
            self.close()

    def close(self) -> None:
        """Stop serving the page."""
        self._site.close()

    def __enter__(self) -> "Explorer":
        return self

    def __exit__(self, *details: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<explorer at {self.url}>" if self._site.thread.is_alive() else "<closed explorer>"


def _show_in_notebook(url: str, height: int) -> None:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if hasattr(shell, "kernel"):
        from IPython.display import IFrame, display

        display(IFrame(url, "100%", height, extras=['title="HARMONEY explorer"']))


def explore(
    source: object = None,
    *,
    model: object = None,
    port: int | None = None,
    height: int = 820,
    **keywords: object,
) -> Explorer:
    """Move sliders, and watch an ensemble follow. It needs the extra `explore`.

    In a notebook the page appears under the cell. Elsewhere, open the result's `url`.

    Parameters
    ----------
    source : path, Dataset, mapping or DataFrame, optional
        A study file or its zip, a result, a fit or a model's file, or a `vary` as in
        `run_ensemble`. Default: one run of MC-100.
    model : Model or path, optional
        Your own equations. A result of them needs this, since the code that it holds is never run.
    port : int, optional
        Of the page, which is served to this machine alone. Default: any that is free. An earlier
        call's page on that port is closed.
    height : int
        Of the page in a notebook, in pixels.
    **keywords
        Those of `run_ensemble`, such as `scenario`, `changes` or `outputs`.

    Returns
    -------
    Explorer
        With `url`, `result()`, `wait()` and `close()`.

    Raises
    ------
    InputError
        If the input is wrong, the port is in use, or the extra is missing.

    Examples
    --------
    >>> with hf.explore({"kappa_1": (1.2, 1.8)}, n=100, scenario="MC-100") as page:
    ...     page.result().debt_ratio.shape
    (100, 301)
    """
    height = whole_number(height, "height", 1)
    secret = secrets.token_urlsafe(12)
    port = whole_number(port or 0, "port", 0)
    if earlier := _on_port.pop(port, None):
        earlier.close()
    explorer = Explorer(start(source, port, secret, model=model, **keywords))
    if port:
        _on_port[port] = explorer
    _show_in_notebook(explorer.url, height)
    return explorer
