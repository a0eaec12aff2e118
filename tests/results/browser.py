"""Debian's Chromium, with pages that note every script error and every request."""

import os
import shutil
from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

PATIENCE_MS = 120_000
LAPTOP, PHONE = {"width": 1366, "height": 800}, {"width": 390, "height": 800}
WIDTHS = (1366, 870, 390, 320)  # 870 is about the narrowest with two columns
FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


def chromium():
    return shutil.which(os.environ.get("GRIDCLEAR_TEST_BROWSER", "chromium"))


@contextmanager
def launch():
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium(), args=FLAGS, timeout=PATIENCE_MS)
        yield browser
        browser.close()


@contextmanager
def visit(browser, url, viewport=LAPTOP, **settings):
    """A page which must end with no script error, dialog or request to anywhere else."""
    faults = []
    with browser.new_context(viewport=viewport, **settings) as context:
        page = context.new_page()
        page.set_default_timeout(PATIENCE_MS)
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda r: r.url.startswith((url, "data:")) or faults.append(r.url))
        # A console that is down is logged too, and tests bring that about.
        page.on("console", lambda m: m.type != "error" or "net::ERR_" in m.text or faults.append(m.text))
        page.goto(url)
        yield page
    assert faults == []


def drawn(page, chart):
    """The chart's traces by name, once plotly has drawn it."""
    page.locator(f"#{chart} .main-svg").first.wait_for()
    return {trace.get("name"): trace for trace in page.evaluate(f"document.getElementById('{chart}').data")}


# Each figure's own box, against its cell and against every box around it that hides what overflows.
_CLIPPED = r"""() => {
  const faults = [];
  const texts = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
  for (let node; (node = texts.nextNode()); ) {
    const holder = node.parentElement;
    if (holder.closest("script, style, option, noscript, code, .hoverlayer, #js-plotly-tester")) continue;
    for (const found of node.data.matchAll(/(?<![\w:-])-?\d[\d,]*(\.\d+)?%?(?![\w:-])/g)) {
      const range = new Range();
      range.setStart(node, found.index);
      range.setEnd(node, found.index + found[0].length);
      const box = range.getBoundingClientRect();
      if (!box.width) continue;
      const lines = new Set([...range.getClientRects()].map((part) => Math.round(part.top)));
      let fault = lines.size > 1 && "split";
      for (let around = holder; around && !fault; around = around.parentElement) {
        const hides = getComputedStyle(around).overflowX !== "visible";
        if (!hides && !around.matches("td, th, .card, figure, body")) continue;
        const edge = around.getBoundingClientRect();
        const beside = box.left < edge.left - 1 || box.right > edge.right + 1;
        const beyond = around.matches("svg") && (box.top < edge.top - 2 || box.bottom > edge.bottom + 2);
        if (beside || beyond) fault = `outside ${around.tagName}`;
      }
      const place = holder.closest("table[id], .chart, body").id;
      if (fault) faults.push(`${found[0]} in #${place}: ${fault}`);
    }
  }
  return faults;
}"""


def clipped(page):
    """The figures that a reader would not see whole, without scrolling sideways."""
    page.wait_for_function("() => !document.querySelector('[data-figure]')")
    return page.evaluate(_CLIPPED)


def fits(page):
    return page.evaluate("document.documentElement.scrollWidth <= document.documentElement.clientWidth")
