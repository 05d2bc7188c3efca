"""The numbers of a setting of the page, and the study that it saves."""

import io
import zipfile
from pathlib import Path

import numpy as np

from harmoney_fast._explorer import saving
from harmoney_fast._explorer.pictures import take_picture
from harmoney_fast._explorer.studies import checked

STACKED = {
    "a": {"start": 0, "growth": 0.01},
    "slump": {"of": "a", "start": 15, "lasts": 10, "by": -0.1},
    "thrift": {"of": "kappa_1", "start": 20, "years": 5, "until": 40, "to": 1.2},
    "markup": {"of": "mu", "with": "thrift", "by": 0.01},
    "jubilee": {"of": "debt", "start": 30, "factor": 0.5},
}


def picture_of(state):
    return take_picture(checked(state))


def saved(state, baseline=None, model_file=None):
    file = saving.study_file(state, baseline, model_file)
    if file.name.endswith(".zip"):
        zipfile.ZipFile(io.BytesIO(file.content)).extractall()
    else:
        Path(file.name).write_bytes(file.content)
    return "study.toml"


def assert_same(state, ds, name="real_gdp"):
    np.testing.assert_array_equal(picture_of(state).arrays[name], np.atleast_2d(ds[name]))
