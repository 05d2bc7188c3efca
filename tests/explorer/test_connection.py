"""Tabs, reloading, and a connection that is lost or ended, in a real browser."""

import calendar

import harmoney_fast as hf
from tests.explorer.driving import eventually

STUDY = {"scenario": "MC-100", "t_end": 50, "dt": 5, "outputs": ["real_gdp"]}
CUT_AT_NEXT_MESSAGE = "() => { WebSocket.prototype.send = function () { this.close() } }"


def says(user, words):
    def check():
        assert words in user.page.locator("body").inner_text()

    eventually(check)


def sets(user, r_l):
    user.type("r_l value", r_l)
    user.shows(hf.simulate(params={"r_l": r_l}, **STUDY), ["real_gdp"])


def test_each_tab_comes_back_as_it_was_however_old_and_says_when_all_has_ended(visit, monkeypatch):
    monkeypatch.setenv("BOKEH_ALLOW_WS_ORIGIN", "example.org")
    with hf.explore(**STUDY) as explorer:
        user, other = visit(explorer), visit(explorer)
        user.choose("ranking of", "on average")
        sets(user, 0.06)
        sets(other, 0.07)

        seconds = calendar.timegm  # the clock of Bokeh's tokens
        monkeypatch.setattr(calendar, "timegm", lambda time: seconds(time) + 400)
        user.context.set_offline(True)
        user.evaluate(CUT_AT_NEXT_MESSAGE)
        user.press("pin")
        says(user, "does not answer")
        with user.page.expect_navigation():
            user.context.set_offline(False)
        user.wait_until_drawn()
        assert user.number("r_l value") == 0.06
        assert user.read("ranking of", "select", "value") == "Real GDP on average"
        user.problems[:] = [text for text in user.problems if "DISCONNECTED" not in str(text)]

        sets(user, 0.08)
        monkeypatch.setattr(calendar, "timegm", lambda time: seconds(time) + 800)
        other.page.goto("about:blank")
        other.page.go_back()
        other.wait_until_drawn()
        assert other.number("r_l value") == 0.07
    for one in (user, other):
        says(one, "The explorer has ended")
