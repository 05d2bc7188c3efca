import warnings

import pandas as pd

import harmoney_fast as hf

VARY = {"kappa_1": (1.2, 1.8), "mu": "10%", "gamma": "10%"}


def analysed(*arguments, **options):
    """The indices, and the text of all warnings."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = hf.sensitivity(*arguments, **options)
    return found, "\n".join(str(warning.message) for warning in caught)


def rows_of(path):

    return pd.read_csv(path)
