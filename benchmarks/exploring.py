"""The explorer in headless Chromium: from the command to the first map, and from each click to its drawn answer."""

import os
import shutil
import signal
import statistics
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

from bench import Bench
from measure import comppop, once, show
from scale import ten_hamiltons

_FIRST_MAP, _ANSWER, _MEGABYTES = 5, 0.5, 2048
# A reader looks at the first map for this long before the first click.
_GLANCE = 1
_QUERY = "age >= 65 and household.tenure == 'rented' and building.floors >= 5"
# The page's own clock runs from the event until the frame after its view is complete.
_STOPWATCH = """() => {
  const started = new Promise((done) => {
    for (const name of ["click", "change", "submit", "input"]) addEventListener(name, (e) => done(e.timeStamp), true);
  });
  window.answered = new Promise((done) => {
    const observer = new MutationObserver(() => {
      if (document.body.getAttribute("aria-busy") !== "false") return;
      observer.disconnect();
      requestAnimationFrame(() => setTimeout(async () => done(performance.now() - (await started))));
    });
    observer.observe(document.body, { attributes: true });
  });
}"""


def _clicks(page: Any, simulation: bool) -> dict[str, float]:
    def timed(act: Any, *arguments: object) -> float:
        page.evaluate(_STOPWATCH)
        act(*arguments)
        seconds = page.evaluate("window.answered") / 1000
        if faults := page.locator("[role=alert]:visible").all_inner_texts():
            sys.exit(f"{page.url} failed: {faults}")
        return seconds

    def first_link(section: str) -> Any:
        return page.locator("section", has_text=section).locator("td a").first.click

    seconds = {"a zone": timed(page.select_option, "#zone", page.locator("#zone option").nth(60).inner_text())}
    seconds["a building"] = timed(first_link("largest first"))
    seconds["a household"] = timed(page.locator("#panel td a[href*='household=']").first.click)
    seconds["a measure"] = timed(page.select_option, "#measure", "persons.income")
    page.fill("#query", _QUERY)
    seconds["a query"] = timed(page.press, "#query", "Enter")
    if simulation:
        seconds["the simulation"] = timed(page.locator("#runs a", has_text="Simulation").click)
        seconds["a simulated zone"] = timed(page.select_option, "#zone", "G024")
        seconds["a year"] = timed(page.press, "#year", "ArrowLeft")
        seconds["a life"] = timed(first_link("Lives to follow"))
    return seconds


def _visit(playwright: Any, folder: Path) -> tuple[dict[str, float], float]:
    """Each step's seconds, and the server's peak megabytes. The server and the browser both start afresh."""
    command, start = comppop("explore", folder, "--no-browser", "--port", 0), time.perf_counter()
    server = subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE, text=True)
    try:
        address = server.stdout.readline().split()[-1]
        path = shutil.which("chromium") or shutil.which("chromium-browser")
        browser = playwright.chromium.launch(executable_path=path, args=["--disable-background-networking"])
        page = browser.new_page(viewport={"width": 1366, "height": 768})
        page.goto(address)
        page.wait_for_selector("body[aria-busy=false] #legend li")
        seconds = {"the first map": time.perf_counter() - start}
        time.sleep(_GLANCE)
        seconds |= _clicks(page, (folder / "demo-simulation").is_dir())
        browser.close()
    finally:
        server.send_signal(signal.SIGINT)
        size = os.wait4(server.pid, 0)[2].ru_maxrss
    return seconds, size / (2**20 if sys.platform == "darwin" else 2**10)


def explorer(bench: Bench) -> None:
    from playwright.sync_api import sync_playwright

    demo, ten = bench.scratch / "demo", bench.scratch / "ten"
    if not demo.exists():
        once(comppop("demo", "--out", demo))
    if not ten.exists():
        once(ten_hamiltons(bench))
    with sync_playwright() as playwright:
        turns = [[_visit(playwright, folder) for folder in (demo, ten)] for _ in range(bench.repeats)]
    small, large = (
        {step: statistics.median(seconds[step] for seconds, _ in visits) for step in visits[0][0]}
        for visits in zip(*turns, strict=True)
    )
    for step, seconds in small.items():
        show(f"The demo, {step} / allowance", seconds, _FIRST_MAP if step == "the first map" else _ANSWER, "s", most=1)
    for step, seconds in large.items():
        show(f"Ten Hamiltons / the demo, {step}", seconds, small[step], "s")
    for name, visits in zip(("The demo", "Ten Hamiltons"), zip(*turns, strict=True), strict=True):
        show(f"{name}, the server's peak / allowance", max(size for _, size in visits), _MEGABYTES, "MB", most=1)
