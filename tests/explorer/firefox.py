"""A visitor in a stock Firefox, which speaks WebDriver BiDi itself and so needs no driver.

Playwright cannot stand in: it drives its own build, or sends commands that Firefox ESR lacks.
"""

import asyncio
import itertools
import json
import subprocess
import threading
from pathlib import Path

from tornado import websocket

from tests.explorer.driving import FIND, LAPTOP, Visitor, eventually

ENTER, HOME, DOWN = "\ue007", "\ue011", "\ue015"
PREFERENCES = {
    "network.dns.disabled": True,  # so that it reaches no other host
    "network.proxy.type": 0,
    "browser.download.folderList": 2,
    "browser.download.alwaysOpenPanel": False,
    "dom.ipc.processPrelaunch.enabled": False,
}


def strokes(keys):
    return [{"type": kind, "value": key} for key in keys for kind in ("keyDown", "keyUp")]


class FirefoxVisitor(Visitor):
    def __init__(self, program, folder):
        self.problems, self._ids = [], itertools.count(1)
        self._profile, self._downloads = folder / "profile", folder / "downloads"
        self._profile.mkdir()
        self._downloads.mkdir()
        preferences = PREFERENCES | {"browser.download.dir": str(self._downloads)}
        lines = (f'user_pref("{key}", {json.dumps(value)});' for key, value in preferences.items())
        (self._profile / "user.js").write_text("\n".join(lines))
        options = ["--headless", "--no-remote", "--remote-debugging-port=0", "--profile"]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        self._process = subprocess.Popen([program, *options, self._profile], **quiet)
        self._loop = asyncio.new_event_loop()  # Playwright may be running one on this thread
        threading.Thread(target=self._loop.run_forever, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *details):
        self._process.terminate()
        self._process.wait(30)
        self._loop.call_soon_threadsafe(self._loop.stop)

    def _wait(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(60)

    async def _connect(self, address):
        self._socket = await websocket.websocket_connect(
            f"ws://127.0.0.1:{address['ws_port']}/session"
        )

    async def _ask(self, command):
        await self._socket.write_message(json.dumps(command))
        while (answer := json.loads(await self._socket.read_message())).get("id") != command["id"]:
            if answer["params"]["level"] == "error":  # the only events are those of the log
                self.problems.append(answer["params"]["text"])
        return answer

    def _send(self, method, **params):
        answer = self._wait(self._ask({"id": next(self._ids), "method": method, "params": params}))
        assert answer["type"] == "success", answer
        return answer["result"]

    def open(self, url):
        def address():
            file = self._profile / "WebDriverBiDiServer.json"
            assert file.exists() and file.read_text().endswith("}")
            return json.loads(file.read_text())

        self._wait(self._connect(eventually(address, 60)))
        self._send("session.new", capabilities={})
        self._tab = self._send("browsingContext.create", type="tab")["context"]
        self._send("session.subscribe", events=["log.entryAdded"], contexts=[self._tab])
        self._send("browsingContext.setViewport", context=self._tab, viewport=LAPTOP)
        self._send("browsingContext.navigate", context=self._tab, url=url, wait="complete")
        self.wait_until_drawn()

    def evaluate(self, function, argument=None):
        answer = self._send(
            "script.evaluate",
            expression=f"JSON.stringify(({function})({json.dumps(argument)}) ?? null)",
            target={"context": self._tab},
            awaitPromise=False,
        )
        assert answer["type"] == "success", answer
        return json.loads(answer["result"]["value"])

    def _act(self, kind, actions):
        source = {"type": kind, "id": kind, "actions": actions}
        self._send("input.performActions", context=self._tab, actions=[source])

    def _centre(self, selector, part):
        """Once it is there, and has come to rest."""
        script = f"""([selector, part]) => {{
            const host = ({FIND})(selector)
            const element = part ? host.shadowRoot.querySelector(part) : host
            element.scrollIntoView({{block: "nearest"}})
            const box = element.getBoundingClientRect()
            return [box.x + box.width / 2, box.y + box.height / 2].map(Math.round)
        }}"""
        seen = [None]

        def check():
            seen.append(self.evaluate(script, [selector, part]))
            assert seen[-1] == seen[-2]
            return seen[-1]

        return eventually(check)

    def _click(self, selector, part="", pixels=0):
        x, y = self._centre(selector, part)
        here, there = ({"type": "pointerMove", "x": at, "y": y} for at in (x, x + pixels))
        down, up = ({"type": kind, "button": 0} for kind in ("pointerDown", "pointerUp"))
        self._act("pointer", [here, down, there, up])

    def press(self, name):
        self._click(f'[data-name="{name}"]', "button")

    def choose(self, name, words):
        """By keyboard, since the open menu is no part of the page."""
        self._centre(f'[data-name="{name}"]', "select")
        place = self.evaluate(
            f"""([selector, words]) => {{
                const menu = ({FIND})(selector).shadowRoot.querySelector("select")
                menu.focus()
                return [...menu.options].findIndex(option => option.text.includes(words))
            }}""",
            [f'[data-name="{name}"]', words],
        )
        self._act("key", strokes(HOME + DOWN * place + ENTER))

    def type(self, name, value):
        self._click(f'[data-name="{name}"]', "input")
        self.read(name, "input", "select() ?? true")
        self._act("key", strokes(str(value) + ENTER))

    def pull(self, name, pixels):
        self._click(f'[data-name="{name}"]', ".noUi-handle", pixels)

    def reload(self):
        self._send("browsingContext.reload", context=self._tab, wait="complete")
        self.wait_until_drawn()

    def save(self, kind):
        def finished():
            files = list(self._downloads.iterdir())
            assert len(files) == 1 and files[0].suffix != ".part" and files[0].stat().st_size
            return files[0]

        self._click(f'[data-save="{kind}"]')
        file = eventually(finished)
        return file.replace(Path(f"{kind}-{file.name}"))
