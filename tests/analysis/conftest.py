import pytest

import harmoney_fast as hf
from tests.analysis.support import VARY


@pytest.fixture(scope="session")
def thousand():
    outputs = ["real_gdp", "population", "debt_ratio", "debt_ratio_max", "real_gdp_max"]
    return hf.run_ensemble(VARY, 1000, seed=1, dt=5, outputs=outputs)
