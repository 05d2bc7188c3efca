import pytest

import harmoney_fast as hf
from tests.store.support import STUDY, cut_finely


@pytest.fixture(autouse=True)
def many_blocks(monkeypatch):
    cut_finely(monkeypatch)


@pytest.fixture(scope="session")
def expected():
    return hf.run_ensemble(**STUDY)
