import importlib.util
import io
import re
import select
import shlex
import shutil
import socket
import socketserver
import threading
import time
from urllib.parse import urlsplit

import numpy as np
import pytest
from PIL import Image

import analysis
import flows
from analysis._cli.command import main
from analysis._explorer import model

PLACE = """([x, y]) => {
  const view = Bokeh.index.find_one(Bokeh.documents[0].get_model_by_name("plane"))
  const box = view.canvas_view.el.getBoundingClientRect()
  return [box.left + view.frame.x_scale.compute(x), box.top + view.frame.y_scale.compute(y)]
}"""
LONGEST_COLUMN = """name =>
  Math.max(...[...Bokeh.documents[0].all_models].map(m => m.data?.[name]?.length ?? 0))"""


def sluggish(x, y, u):
    time.sleep(0.05)
    return 1 - x, 1 - y, 1 - u


@pytest.fixture(scope="module")
def explorer():
    own = {"mine.py:sluggish": flows.Direction.from_field(sluggish, "<i>slow</i>")}
    directions = {"hkm": "hkm", "aho": "aho"} | own
    with analysis.explore(directions, browser=False, origin="Hub.example.test") as served:
        yield served


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=shutil.which("chromium"))


@pytest.fixture
def page(browser, explorer):
    tab, faults = browser.new_page(viewport={"width": 1280, "height": 800}), []
    tab.on("pageerror", faults.append)
    tab.on("request", lambda r: r.url.startswith((explorer.url, "data:")) or faults.append(r.url))
    tab.goto(explorer.url)
    tab.get_by_text("<i>slow</i>").first.click()  # while its run is under way
    shown(tab, "From (0.5, 3.2")
    yield tab
    tab.close()
    assert not faults


def shown(page, words):
    from playwright.sync_api import expect

    verdict = page.locator(".verdict .bk-clearfix")
    expect(verdict).to_contain_text(words, timeout=20_000)
    return verdict.inner_text()


def click(page, x, y):
    page.mouse.click(*page.evaluate(PLACE, [x, y]))


def command_of(page):
    return shlex.split(page.locator(".command .bk-clearfix").inner_text())


def agrees_with_the_library(page, text):
    words = command_of(page)
    start = [float(each) for each in words[words.index("--start") + 1].split(",")]
    fraction = float(words[words.index("--step-fraction") + 1])
    expected = [
        (name.upper(), way, run.outcome)
        for name in ("hkm", "aho")
        for way, run in (
            ("flow", flows.integrate(name, start)),
            ("map", flows.iterate(name, start, step_fraction=fraction)),
        )
    ]
    assert re.findall(r"(\w+) (flow|map): (\w+)", text) == expected
    return start, [outcome for _, _, outcome in expected]


@pytest.mark.slow
def test_clicks_and_slides_give_the_librarys_verdicts(page):
    click(page, 2.61, 0.45)
    start, before = agrees_with_the_library(page, shown(page, "From (2.6"))
    assert start == pytest.approx([2.61, 0.45, -0.7], abs=0.02)
    track = page.locator(".noUi-base").first
    track.click(position={"x": 0.93 * track.bounding_box()["width"], "y": 3})
    start, after = agrees_with_the_library(page, shown(page, re.compile(r"From [^)]*, 0\.8")))
    assert (before[2], after[2]) == ("jammed", "optimal")
    click(page, 0.5, 0.5)
    shown(page, "outside the feasible region")


@pytest.mark.slow
def test_the_command_draws_the_picture_that_is_downloaded(page, tmp_path, monkeypatch):
    with page.expect_download() as coming:
        page.get_by_text("Download the picture").click()
    monkeypatch.chdir(tmp_path)
    assert not main(command_of(page)[1:])
    assert Image.open(coming.value.path()).tobytes() == Image.open("portrait.png").tobytes()


def drawn_runs(page):
    return page.evaluate(LONGEST_COLUMN, "width")


@pytest.mark.slow
def test_a_start_can_be_typed_and_one_outside_takes_the_runs_away(page):
    page.get_by_label("start x").fill("1.25")
    page.keyboard.press("Enter")
    agrees_with_the_library(page, shown(page, "From (1.25, 3.2"))
    assert drawn_runs(page) == 4
    click(page, 0.5, 0.5)
    shown(page, "outside the feasible region")
    assert drawn_runs(page) == 0


@pytest.mark.slow
def test_a_slider_computes_only_where_it_is_let_go(page):
    handle = page.locator(".noUi-handle").first.bounding_box()
    page.mouse.move(handle["x"] + 3, handle["y"] + 3)
    page.mouse.down()
    page.mouse.move(handle["x"] + 120, handle["y"] + 3, steps=10)
    page.wait_for_timeout(500)
    assert "0.5,3.2,-0.7" in command_of(page)
    page.mouse.up()
    shown(page, re.compile(r"From \(0\.5, 3\.2, (?!−0\.7\))"))


@pytest.mark.slow
def test_a_direction_that_fails_leaves_no_field_behind(browser):
    def broken(x, y, u):
        raise KeyError("mine")

    streamlines = f"({LONGEST_COLUMN})('angle')"
    with analysis.explore({"nt": "nt", "own": broken}, browser=False) as served:
        tab = browser.new_page()
        tab.goto(served.url)
        tab.wait_for_function(f"window.Bokeh?.documents[0] && {streamlines} > 0")
        tab.get_by_label("Field and basin of").select_option("broken")
        tab.wait_for_function(f"{streamlines} == 0")
        shown(tab, "KeyError")
        tab.close()


def test_the_lead_and_the_download_follow_the_shading():
    choice = model.Choice({"hkm": flows.hkm}, (1, 2), -0.7, 0.9, 0.0, (0, 4, 0, 4))
    shaded = choice._replace(basin="map")
    assert ("shaded" in model.lead(choice), "shaded" in model.lead(shaded)) == (False, True)
    picture = Image.open(io.BytesIO(model.picture(shaded, model.jamming_starts(shaded, None))))
    is_shaded = (np.array(picture.convert("RGB")) == (0xF6, 0xC9, 0xA8)).all(axis=-1)
    assert is_shaded.mean() > 0.1


@pytest.mark.slow
def test_it_is_busy_until_the_basin_has_been_refined(page):
    from playwright.sync_api import expect

    busy = page.locator(".busy .bk-clearfix")
    page.get_by_text("map jams").click()
    expect(busy).to_contain_text("the basin")
    expect(busy).to_be_empty(timeout=60_000)
    shapes = "[...Bokeh.documents[0].all_models].flatMap(m => m.data?.image?.[0]?.shape ?? [])"
    assert page.evaluate(shapes) == [1120, 1120]


def test_a_refined_basin_is_the_exact_one():
    window = (0, 4, 0, 4)
    choice = model.Choice({"aho": flows.aho}, (1, 2), -0.7, 0.9, 0.0, window, "flow")
    jams = model.refined(model.jamming_starts(choice, None), choice, None)
    centres = (np.arange(140) + 0.5) * 4 / 140
    points = np.stack(np.broadcast_arrays(centres, centres[:, None], -0.7), axis=-1)
    inside = flows.example.in_F(points, interior=True)
    # The region's thin tips can lie between the starts of the coarse grid.
    assert (jams[inside] != flows.example.aho_jams(points[inside])).sum() <= 4
    assert not jams[~inside].any()


@pytest.mark.slow
def test_everything_fits_a_telephone(browser, explorer):
    tab = browser.new_page(viewport={"width": 360, "height": 740}, is_mobile=True)
    tab.goto(explorer.url)
    tab.get_by_text("<i>slow</i>").first.click()
    shown(tab, "From (0.5, 3.2")
    assert tab.evaluate("innerWidth") == 360
    for part in tab.locator("canvas, button, select, .bk-clearfix, .noUi-base").all():
        if box := part.bounding_box():
            assert 0 <= box["x"] <= box["x"] + box["width"] <= 360
    tab.close()


class Proxy(socketserver.BaseRequestHandler):
    """As JupyterHub's: it serves the explorer under a path, and nothing else."""

    def handle(self):
        with socket.create_connection(("127.0.0.1", self.server.target)) as target:
            while True:
                for source in select.select([self.request, target], [], [])[0]:
                    data = source.recv(1 << 16)
                    if not data or (data.startswith(b"GET") and b" /user/me/" not in data[:20]):
                        return
                    if source is target:
                        self.request.sendall(data)
                    else:
                        target.sendall(data.replace(b"GET /user/me/", b"GET /"))


@pytest.mark.slow
def test_it_works_behind_a_proxy_whose_origin_is_allowed(browser):
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Proxy) as proxy:
        proxy.daemon_threads = True
        threading.Thread(target=proxy.serve_forever, daemon=True).start()
        address = f"http://127.0.0.1:{proxy.server_address[1]}/user/me/"
        with analysis.explore("nt", browser=False, origin=address) as served:
            proxy.target = urlsplit(served.url).port
            assert address in served._repr_html_()
            tab = browser.new_page()
            tab.goto(address)
            shown(tab, "NT flow: optimal")
            tab.close()
        proxy.shutdown()


@pytest.mark.parametrize("origin", ["*", "*.example.org", "ftp://a", "a:b", "", "a b"])
def test_an_origin_is_one_host(origin):
    with pytest.raises(flows.InputError, match="one host"):
        analysis.explore(browser=False, origin=origin)


@pytest.mark.parametrize(
    ("origin", "status"),
    [("http://elsewhere.test", b"403"), (None, b"101"), ("https://hub.example.test", b"101")],
)
def test_only_its_own_page_may_connect(explorer, origin, status):
    host = explorer.url.split("/")[2]
    request = (
        f"GET /ws HTTP/1.1\r\nHost: {host}\r\nOrigin: {origin or 'http://' + host}\r\n"
        "Upgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Version: 13\r\n"
        "Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n"
    )
    assert host.startswith("127.0.0.1:")
    assert explorer.url in explorer._repr_html_()
    with socket.create_connection(("127.0.0.1", int(host.split(":")[1])), 10) as link:
        link.sendall(request.encode())
        assert link.recv(100).split()[1] == status


def test_without_bokeh_the_command_says_what_to_install(monkeypatch, capsys):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    assert main(["explore"]) == 2
    assert "[explore]" in capsys.readouterr().err
