"""The time from a click in the explorer to its verdict on the page, beside the runs alone."""

import shutil
import statistics
import time

from playwright.sync_api import sync_playwright

import analysis
import flows

WATCH = """([x, y]) => {
  const page = Bokeh.documents[0], plane = Bokeh.index.find_one(page.get_model_by_name("plane"))
  const verdict = [...page.all_models].find(model => model.css_classes?.includes?.("verdict"))
  window.answered = new Promise(done => {
    let clicked
    addEventListener("pointerup", () => clicked = performance.now(), {once: true, capture: true})
    verdict.properties.text.change.connect(() => done(performance.now() - clicked))
  })
  const box = plane.canvas_view.el.getBoundingClientRect()
  return [box.left + plane.frame.x_scale.compute(x), box.top + plane.frame.y_scale.compute(y)]
}"""
DIRECTIONS = ["hkm", "nt"]


def alone(start: tuple[float, float, float]) -> float:
    began = time.perf_counter()
    for name in DIRECTIONS:
        flows.integrate(name, start)
        flows.iterate(name, start)
    return 1000 * (time.perf_counter() - began)


def main() -> None:
    places = [(0.5 + 0.16 * k, 3.7 - 0.15 * k) for k in range(20)]
    with analysis.explore(DIRECTIONS, browser=False) as explorer, sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.goto(explorer.url)
        page.get_by_text("NT map").wait_for()
        waits = []
        for place in places:
            page.wait_for_timeout(500)  # two quick clicks would be a double one
            page.mouse.click(*page.evaluate(WATCH, place))
            waits.append(page.evaluate("window.answered"))
    click, runs = statistics.median(waits), statistics.median(alone((*p, -0.7)) for p in places)
    print(f"click to verdict: median {click:.0f} ms, longest {max(waits):.0f} ms")
    print(f"the same four runs from Python: {runs:.0f} ms; ratio {click / runs:.1f}")


if __name__ == "__main__":
    main()
