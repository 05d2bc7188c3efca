"""Python as people write it: helpers in folders and dicts, and cells that are edited."""

import functools
import math
import os
import pickle
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from jupyter_client.manager import start_new_kernel

import harmoney_fast as hf

SHAPES = {"soft": lambda x: math.exp(-x), "hard": functools.cache(lambda x: max(x, 2))}


def with_output(equation):
    model = hf.Model()
    model.output("mine")(equation)
    return model


@pytest.mark.parametrize("table", [{1: 5.0}, pd.Series({1: 5.0})], ids=type)
def test_a_lookup_by_key_is_refused_and_not_taken_as_its_default(table):
    with pytest.raises(hf.InputError, match=r"use hf\.lookup"):
        hf.simulate(model=with_output(lambda t, s, p: table.get(t, 0)))


def test_helpers_may_be_cached_or_stand_in_a_dict_and_numpy_takes_lists():
    def mine(t, s, p):
        return SHAPES["soft"](t) + SHAPES["hard"](t) + np.max([t, 1, 6 - t]) * np.min((t, 2))

    run = hf.simulate(model=with_output(mine), t_end=5, outputs="mine")
    np.testing.assert_allclose(run.mine, [mine(t, None, None) for t in range(6)])


def test_a_method_is_told_to_use_numpy():
    class Damage:
        def __call__(self, x):
            return math.exp(x)

    with pytest.raises(hf.InputError, match=r"write np\.minimum, np\.maximum and np\.exp"):
        hf.simulate(model=with_output(lambda t, s, p: Damage()(t)))


def test_edits_are_noticed_in_a_bare_folder_and_in_one_added_to_the_path():
    for folder in ("models/parts", "models/xarray", "common"):
        Path(folder).mkdir(parents=True)
    Path("models/mine.py").write_text(
        "import sys, os, xarray, harmoney_fast as hf\n"
        "sys.path.append(os.path.join(os.path.dirname(__file__), '..', 'common'))\n"
        "from parts.near import NEAR\n"
        "from far import FAR\n"
        "model = hf.Model()\n"
        "model.parameter('x', NEAR + FAR)\n"
    )
    before = list(sys.path)
    for digit in (1, 2):
        for file, text in {"models/parts/near": "NEAR = %d", "common/far": "FAR = %d0"}.items():
            Path(f"{file}.py").write_text(text % digit)
            os.utime(f"{file}.py", (1e9, 1e9))
        assert hf.parameters("models/mine.py").default["x"] == 11 * digit
    assert sys.path == before and not {"parts", "far"} & sys.modules.keys()


@pytest.mark.slow
def test_a_cell_that_runs_again_takes_back_all_that_it_declared():
    cells = [
        ("a", "from mine import hf, model"),
        ("a", "from mine import hf, model; model.parameter('z', 0); assert 'kept' in repr(model)"),
        ("b", "model.state('x', 0); model.rate('x')(lambda t, s, p: 0)"),
        ("c", "@model.adds('x')\ndef old(t, s, p): return 1\nmodel.drives('mu')(old)"),
        ("d", "model.adds('x')(lambda t, s, p: 10)"),
        ("e", "model.adds('x')(lambda t, s, p: 100)"),
        ("c", "@model.adds('x')\ndef renamed(t, s, p): return 2"),
        ("f", "assert 'drives' not in repr(model)"),
        ("f", "assert abs(hf.simulate(model=model, t_end=1).x[-1] - 112) < 1e-9"),
        ("b", "model.parameter('y', 0)"),
        ("f", "hf.simulate(model=model)"),
    ]
    Path("mine.py").write_text(
        "import harmoney_fast as hf; model = hf.Model(); model.parameter('kept', 0)"
    )
    manager, client = start_new_kernel(env=os.environ | {"IPYTHONDIR": os.getcwd()})
    errors = []
    try:
        for cell, code in cells:
            request = client.session.msg(
                "execute_request", {"code": code, "silent": False}, metadata={"cellId": cell}
            )
            client.shell_channel.send(request)
            reply = client._recv_reply(request["header"]["msg_id"], timeout=120)
            errors.append(reply["content"].get("evalue"))
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
    assert not any(errors[:-1]) and "x is no longer declared" in errors[-1]


@pytest.mark.slow
@pytest.mark.parametrize("out", [None, "runs.nc"])
def test_a_state_that_fails_without_ending_its_member_is_reported(out):
    model = hf.Model()
    model.parameter("until", 1000)
    model.state("x", 0)
    model.rate("x")(lambda t, s, p: np.sqrt(p.until - t))
    vary = {"until": {"values": [50, 1000]}}
    with pytest.warns(UserWarning, match="NaN: x in 1 of 2, x_max in 1 of 2") as caught:
        ds = hf.run_ensemble(vary, design="grid", model=model, outputs=["x", "x_max"], out=out)
    assert not ds.status.any() and caught[0].filename == __file__
    ds.close()


def test_a_system_can_be_sent_to_another_process():
    system = hf.system("MC-100", changes={"r_l": {"start": 1, "to": 0.08}})
    copy = pickle.loads(pickle.dumps(system))
    np.testing.assert_array_equal(copy.rates(2, copy.start), system.rates(2, system.start))


def test_a_change_that_a_rule_overrules_is_pointed_out(recwarn):
    model, step = hf.Model(), {"start": 1, "factor": 1.1}
    model.drives("r_l")(lambda t, s, p: 0.04)
    model.drives("mu")(lambda t, s, p: p.mu)
    hf.simulate(model=model, changes={"r_l": step, "mu": step}, t_end=2)
    assert ["does not read p.r_l" in str(warning.message) for warning in recwarn] == [True]
