"""The command, and whom its server answers."""

import asyncio
import http.client
import re
import signal
import socket
import subprocess
import sys
from urllib.parse import urlsplit

import psutil
import pytest
from tornado import httpclient, websocket

import harmoney_fast as hf
from harmoney_fast._cli.main import main
from tests.support import linux_only, start_harmoney


def get(url, path="", **headers):
    address = urlsplit(url)
    connection = http.client.HTTPConnection(address.netloc, timeout=60)
    headers = {name.replace("_", "-"): value for name, value in headers.items()}
    try:
        connection.request("GET", address.path + path, headers=headers)
        response = connection.getresponse()
        return response.status, response.headers, response.read().decode()
    finally:
        connection.close()


@pytest.fixture(scope="module")
def url():
    with hf.explore(outputs="real_gdp") as explorer:
        yield explorer.url


@pytest.mark.slow
@linux_only
def test_the_command_prints_its_address_listens_on_loopback_and_ends_at_ctrl_c(tmp_path):
    (browser := tmp_path / "browser").write_text('#!/bin/sh\necho "opened $1"\n')
    browser.chmod(0o755)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("BROWSER", str(browser))
        patch.setenv("BOKEH_RESOURCES", "cdn")
        process = start_harmoney("explore", "--port", "0", **pipes)
    try:
        url = re.search(r"http://127\.0\.0\.1:\d+/", process.stdout.readline())[0]
        assert "Ctrl-C" in process.stdout.readline()
        assert process.stdout.readline() == f"opened {url}\n"
        sockets = psutil.Process(process.pid).net_connections()
        assert [s.laddr.ip for s in sockets if s.status == "LISTEN"] == ["127.0.0.1"]
        status, headers, page = get(url)
        assert status == 200
        assert "frame-ancestors 'none'" in headers["Content-Security-Policy"]
        assert {source[:8] for source in re.findall(r'src="([^"]*)', page)} == {"/static/"}
        process.send_signal(signal.SIGINT)
        assert process.wait(20) == 0
        assert "Traceback" not in process.stderr.read()
    finally:
        process.kill()
        process.communicate()


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "example.org"},
        {"Host": "localhost.example.org:80"},
        {"Origin": "http://example.org"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec_Fetch_Site": "cross-site", "Sec_Fetch_Mode": "no-cors"},
    ],
)
def test_other_origins_are_refused(url, headers):
    path = "static/js/bokeh-widgets.min.js"
    assert get(url, path)[0] == 200
    assert get(url, path, **headers)[0] == get(url, **headers)[0] == 403


def test_only_the_page_itself_may_open_the_socket(url):
    async def connect(origin):
        request = httpclient.HTTPRequest(f"ws{url[4:]}ws", headers={"Origin": origin})
        token = re.search(r'"token":"([^"]+)"', get(url)[2])[1]
        (await websocket.websocket_connect(request, subprotocols=["bokeh", token])).close()

    asyncio.run(connect(f"http://{urlsplit(url).netloc}"))
    with pytest.raises(httpclient.HTTPClientError, match="403"):
        asyncio.run(connect("http://localhost:1"))
    assert get(url, "autoload.js?bokeh-autoload-element=1")[0] == 403
    assert get(url, "save/guess/study")[0] == 404
    assert get(f"http://{urlsplit(url).netloc}/")[0] == 404


def test_a_port_in_use_is_named_and_a_closed_one_is_free(capsys):
    with hf.explore() as explorer:
        port = urlsplit(explorer.url).port
        assert main(["explore", "--port", str(port), "--no-browser"]) == 2
    assert f"port {port} is in use; choose another with --port" in capsys.readouterr().err
    socket.create_server(("127.0.0.1", port)).close()
    assert main(["explore", "--port", "70000"]) == 2
    first = hf.explore(port=port)
    with hf.explore(port=port) as second:  # a cell that is run again
        assert (get(first.url)[0], get(second.url, "static/js/bokeh.min.js")[0]) == (404, 200)


def test_without_the_extra_it_says_what_to_install(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "bokeh", None)
    assert main(["explore"]) == 2
    assert 'pip install "harmoney_fast[explore]"' in capsys.readouterr().err


@pytest.mark.slow
def test_a_notebook_shows_the_page_in_a_frame_and_stays_free():
    from jupyter_client.manager import start_new_kernel

    manager, kernel = start_new_kernel()
    shown = []

    def run(code):
        reply = kernel.execute_interactive(
            code, timeout=200, output_hook=lambda m: shown.append(m["content"].get("data", {}))
        )
        assert reply["content"]["status"] == "ok", reply["content"]

    try:
        run("import harmoney_fast as hf; page = hf.explore(scenario='FC-100')")
        (frame,) = [data["text/html"] for data in shown if "text/html" in data]
        status, headers, _ = get(re.search(r'src="([^"]+)"', frame)[1])
        assert status == 200
        assert "frame-ancestors" not in headers["Content-Security-Policy"]
        run("assert page.result().real_gdp.equals(hf.simulate('FC-100').real_gdp); page.close()")
    finally:
        kernel.stop_channels()
        manager.shutdown_kernel(now=True)
