"""Use the explorer in a browser as a person would, and read what Bokeh has drawn there."""

import time
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np

LAPTOP, TABLET = {"width": 1366, "height": 768}, {"width": 820, "height": 1100}
SHARES = {"q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95}
ENDS = ("start", "end")
# The first element that a selector finds, also within Bokeh's shadow trees.
FIND = """function find(selector, root = document) {
    if (root.querySelector(selector)) return root.querySelector(selector)
    for (const host of root.querySelectorAll("*")) {
        const found = host.shadowRoot && find(selector, host.shadowRoot)
        if (found) return found
    }
}"""
MODEL = "name => Bokeh.documents[0].get_model_by_name(name)"


def eventually(check, seconds=30):
    """The page answers in its own time."""
    deadline = time.monotonic() + seconds
    while True:
        try:
            return check()
        except AssertionError:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.05)


class Visitor:
    """Every request to another host is blocked, and counts as a problem."""

    def __init__(self, browser, url, viewport=LAPTOP):
        self.context = browser.new_context(viewport=viewport)
        self.page, self.problems = self.context.new_page(), []
        own = urlsplit(url).netloc

        def is_foreign(address):
            return urlsplit(address).netloc != own

        def block(route):
            self.problems.append(route.request.url)
            route.abort()

        self.context.route(is_foreign, block)
        page = self.page
        page.on("websocket", lambda s: is_foreign(s.url) and self.problems.append(s.url))
        page.on("pageerror", lambda error: self.problems.append(error))
        page.on("console", lambda m: m.type == "error" and self.problems.append(m.text))
        page.on("dialog", lambda dialog: (self.problems.append(dialog.message), dialog.dismiss()))
        page.goto(url)
        self.wait_until_drawn()

    # What depends on the browser

    def evaluate(self, function, argument=None):
        return self.page.evaluate(function, argument)

    def find(self, name, part=""):
        return self.page.locator(f'[data-name="{name}"] {part}')

    def press(self, name):
        self.find(name, "button").click()

    def choose(self, name, words):
        self.find(name, "select").select_option(
            self.find(name, "option").filter(has_text=words).first.get_attribute("value")
        )

    def type(self, name, value):
        box = self.find(name, "input")
        box.fill(str(value))
        box.press("Enter")

    def pull(self, name, pixels):
        handle = self.find(name, ".noUi-handle")
        handle.hover()
        box, mouse = handle.bounding_box(), self.page.mouse
        mouse.down()
        mouse.move(box["x"] + box["width"] / 2 + pixels, box["y"] + box["height"] / 2, steps=5)
        mouse.up()

    def reload(self):
        self.page.reload()
        self.wait_until_drawn()

    def save(self, kind):
        with self.page.expect_download() as waiting:
            self.page.locator(f'[data-save="{kind}"]').click()
        path = Path(f"{kind}-{waiting.value.suggested_filename}")
        waiting.value.save_as(path)
        return path

    # The rest

    def wait_until_drawn(self):
        def check():
            assert self.evaluate("() => window.Bokeh?.documents[0]?.is_idle")

        eventually(check)

    def read(self, name, part, path):
        """A property of a part of a widget, once that is there."""

        def check():
            value = self.evaluate(
                f"""([host, part]) => {{
                    const root = ({FIND})(host)?.shadowRoot
                    return root?.querySelector(part)?.{path}
                }}""",
                [f'[data-name="{name}"]', part],
            )
            assert value is not None, name
            return value

        return eventually(check)

    def number(self, name):
        return float(self.read(name, "input", "value"))

    def holds(self, name, text):
        def check():
            assert self.read(name, "input", "value") == text

        eventually(check)

    def text(self, name):
        return " ".join(self.read(name, ".bk-clearfix", "innerText").split())

    def reads(self, name, words):
        def check():
            assert words in self.text(name)

        eventually(check)

    def drag(self, name, pixels):
        self.pull(f"{name} slider", pixels)
        return round(self.read(f"{name} slider", ".noUi-target", "noUiSlider.get(true)"), 9)

    def property(self, model, path):
        return self.evaluate(f"name => ({MODEL})(name).{path}", model)

    def plotted(self, source):
        columns = self.evaluate(
            f"""name => Object.entries(({MODEL})(name)?.data ?? {{}})
                .filter(([column, values]) => typeof values[0] != "string")
                .map(([column, values]) => [column, Array.from(values)])""",
            source,
        )
        return {column: np.array(values, float) for column, values in columns}

    def shows(self, ds, outputs, role="now"):
        """Wait until the lines and bands are the quantiles of this result."""

        def check():
            for output in outputs:
                values = np.atleast_2d(ds[output].values)
                running = ~np.isnan(values).all(axis=0)
                plotted = self.plotted(f"{output} {role}")
                np.testing.assert_array_equal(plotted.get("time"), ds.time.values[running])
                frame = [self.property(f"{output} plot", f"y_range.{end}") for end in ENDS]
                assert ((frame[0] < plotted["median"]) & (plotted["median"] < frame[1])).any()
                for column, share in SHARES.items() if "member" in ds.dims else [("median", 0.5)]:
                    expected = np.nanquantile(values[:, running], share, axis=0)
                    drawn = np.clip(plotted[column], *frame)  # what is far off is drawn nearer
                    np.testing.assert_allclose(drawn, np.clip(expected, *frame), 1e-10, 1e-13)

        eventually(check)
