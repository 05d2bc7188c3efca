"""Fast ensembles of HARMONEY v1.1, Carey King's model of growth on a finite resource.

>>> import harmoney_fast as hf
>>> ds = hf.run_ensemble({"kappa_1": (1.2, 1.8)}, n=100, scenario="MC-100", seed=1)
"""

import contextlib as _contextlib

import lazy_loader as _lazy_loader

# Our libraries import these, which Python refuses in a thread that outlives the main one.
with _contextlib.suppress(RuntimeError):
    for _name in ("thread", "process"):
        __import__(f"concurrent.futures.{_name}")

# The public names stand in __init__.pyi. Each is loaded on first use, so that `harmoney --help`
# waits for neither Numba nor Matplotlib.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
