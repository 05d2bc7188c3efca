"""From what a user passes as `model` to its definition."""

from .._errors import InputError, show
from .definition import HARMONEY, Definition


def definition_of(model: object) -> Definition:
    if model is None:
        return HARMONEY
    if isinstance(model, Definition):
        return model
    raise InputError(f"{show(model)} is not a model")
