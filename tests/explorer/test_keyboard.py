"""The page by keyboard alone, and as a screen reader gets it."""

import numpy as np

from tests.explorer.driving import eventually

CONTROLS = {"button", "checkbox", "combobox", "link", "slider", "textbox"}
FOCUS = """() => {
    let element = document.activeElement
    while (element.shadowRoot?.activeElement) element = element.shadowRoot.activeElement
    return element.dataset.save ?? element.getRootNode().host?.dataset.name ?? element.tagName
}"""


def has_focus(user, name):
    eventually(lambda: np.testing.assert_equal(user.evaluate(FOCUS), name))


def controls_of(user):
    """From the browser's own accessibility tree: (role, name) and the state of each."""
    nodes = user.context.new_cdp_session(user.page).send("Accessibility.getFullAXTree")["nodes"]
    return [
        (
            (node["role"]["value"], node["name"]["value"].strip()),
            {one["name"]: one["value"].get("value") for one in node["properties"]}
            | {"value": node.get("value", {}).get("value")},
        )
        for node in nodes
        if not node["ignored"] and node["role"]["value"] in CONTROLS
    ]


def test_every_control_is_named_and_works_by_keyboard(visit):
    vary = {
        "gamma": {"dist": "normal", "mean": 0.01, "sd": 0.001, "low": 0},
        "mu": {"values": [0.12, 0.13]},
        "kappa_1": (1.4, 1.6),
    }
    changes = {"r_l": {"start": 9, "until": 20, "to": 0.06}, "s": {"path": {0: 0.08, 30: 0.07}}}
    study = {"n": 8, "t_end": 40, "dt": 5, "outputs": ["real_gdp", "debt_ratio"]}
    user = visit(vary, changes=changes, **study)
    keys = user.page.keyboard

    listed = controls_of(user)
    controls = dict(listed)
    assert {role for role, _ in controls} == CONTROLS
    assert len(controls) == len(listed), "two controls have the same name"
    assert [name for _, name in controls if sum(map(str.isalpha, name)) < 3] == []
    assert controls["button", "Make gamma uncertain"]["pressed"] == "true"
    assert controls["button", "Make r_l_to uncertain"]["pressed"] == "false"
    slider = controls["slider", "Regeneration rate (0 is fossil) (gamma)"]
    np.testing.assert_allclose([slider["value"], slider["valuemax"]], [0.01, 0.02], rtol=1e-6)

    reached = set()
    for _ in listed:
        keys.press("Tab")
        reached.add(user.evaluate(FOCUS))
    enabled = [state for _, state in listed if not state.get("disabled")]
    assert len(reached - {"BODY"}) == len(enabled)

    # Arrows browse a menu, Escape gives up, and Enter chooses.
    user.find("add slider", "select").focus()
    for key in ("ArrowDown", "Escape", "ArrowDown", "ArrowDown", "Enter"):
        keys.press(key)
    user.holds("lambda_y_rise value", "0")
    assert user.find("lambda_y value").count() == 0
    has_focus(user, "add slider")

    # The focus stays near a control that goes away.
    user.find("gamma slider", ".noUi-handle").focus()
    keys.press("ArrowRight")
    user.holds("gamma value", "0.0101")
    for name, following in (("gamma reset", "gamma slider"), ("gamma remove", "mu slider")):
        user.find(name, "button").focus()
        keys.press("Enter")
        has_focus(user, following)
    user.find("real_gdp chart", "select").focus()
    for key in ("ArrowDown", "Enter"):
        keys.press(key)
    has_focus(user, "extraction chart")
