"""The numbers of a setting of the page, and the study that it saves."""

import io
import zipfile
from pathlib import Path

import numpy as np

from harmoney_fast._explorer import saving
from harmoney_fast._explorer.pictures import take_picture
from harmoney_fast._explorer.studies import checked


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
