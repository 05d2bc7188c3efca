"""In a real notebook's kernel, each figure is shown once."""

import os

import pytest
from jupyter_client.manager import run_kernel

CELLS = {
    "hf.plot.fan(ds, 'real_gdp')": 1,
    "hf.plot.fan(ds, 'real_gdp');": 1,
    "figure = hf.plot.fan(ds, 'real_gdp')\nfigure.axes[0].set_title('mine')": 1,
    "figure": 1,
    "hf.plot.fan(ds, 'real_gdp')\nhf.plot.compare(hf.simulate(t_end=9), ['real_gdp'])": 2,
    "_, ax = plt.subplots()\nhf.plot.fan(ds, 'real_gdp', ax=ax)": 1,
}
START = """
import harmoney_fast as hf, matplotlib.pyplot as plt
ds = hf.run_ensemble({"mu": "5%"}, 20, t_end=9)
"""


@pytest.mark.slow
def test_a_plot_is_shown_once_wherever_it_stands_in_its_cell():
    def pictures(cell):
        messages = []
        reply = notebook.execute_interactive(cell, timeout=200, output_hook=messages.append)
        assert reply["content"]["status"] == "ok", reply["content"]
        return sum("image/png" in message["content"].get("data", {}) for message in messages)

    environment = os.environ | {"IPYTHONDIR": os.getcwd()}
    environment.pop("MPLBACKEND", None)
    with run_kernel(env=environment) as notebook:
        assert pictures(START) == 0
        assert {cell: pictures(cell) for cell in CELLS} == CELLS
