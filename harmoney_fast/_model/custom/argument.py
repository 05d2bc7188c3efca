"""From what a user passes as `model` to its definition."""

import os

from ..._errors import InputError, show
from ..definition import HARMONEY, Definition


def definition_of(model: object) -> Definition:
    if model is None:
        return HARMONEY
    if isinstance(model, Definition):
        return model
    # Imported here, since they need Numba and opening a result does not.
    from .loader import load
    from .model import Model

    if isinstance(model, Model):
        return model._definition()
    if isinstance(model, (str, os.PathLike)):
        return load(model)
    raise InputError(f"model must be an hf.Model or the path of its file, not {show(model)}")
