"""The built book, as Chromium shows it. ``make test-browser`` builds it first."""

import os
import re
import shutil
import subprocess
import sys
import threading
from functools import cache, partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest
from bs4 import BeautifulSoup

import bmrlib as bmr
from bmrlib import checks, datasets, plots

pytestmark = pytest.mark.browser
ROOT = Path(__file__).parents[2]
SITE = ROOT / "_build" / "html"
PAGES = re.findall(r"(?:root|file): (\S+)", (ROOT / "_toc.yml").read_text())
PHONE, DESKTOP = {"width": 390, "height": 800}, {"width": 1280, "height": 900}

# What is wrong with the page on show, as a list of sentences.
FAULTS = r"""() => {
  const faults = [], article = document.querySelector("article");
  const report = (selector, fault, test = () => true) => {
    for (const e of article.querySelectorAll(selector))
      if (test(e)) faults.push(`${fault}: ${(e.src || e.textContent).slice(0, 80)}`);
  };
  report(".math", "unrendered mathematics", e => !e.querySelector("mjx-container"));
  report("mjx-merror", "an error in mathematics");
  // An undefined macro is only coloured.
  report("mjx-math *", "red mathematics", e => e.style.color === "red");
  report("img", "a broken image", e => !e.naturalWidth);
  report(".stderr, .traceback", "a stored warning");
  report(".plotly-graph-div", "an empty surface", e => !e.querySelector("canvas"));
  // Without a description, Sphinx gives a picture its file name for one.
  const vague = text => (text || "").trim().split(/\s+/).length < 8;
  report("img", "no alternative text", e => vague(e.alt));
  report(".plotly-graph-div", "an undescribed surface", e =>
    vague(e.closest("[aria-label]")?.getAttribute("aria-label")));
  const captioned = (e, word) => {
    const caption = e.closest("figure")?.querySelector("figcaption") || e.caption;
    const number = caption?.querySelector(".caption-number")?.textContent || "";
    const text = caption?.querySelector(".caption-text")?.textContent.trim();
    return new RegExp(`^${word} \\d+`).test(number) && text;
  };
  report("img, .plotly-graph-div", "no numbered figure caption", e => !captioned(e, "Fig."));
  report(".cell_output table", "no numbered table caption", e => !captioned(e, "Table"));
  report(".tag_solution", "an unfolded solution", e => !e.closest("details"));
  const prose = article.cloneNode(true);
  prose.querySelectorAll("pre, code, script, style, .math, .cell_output table")
    .forEach(e => e.remove());
  const raw = prose.textContent.match(/\$[^$\n]*[\\^_][^$\n]*\$|\\[a-z]+\{|\{(ref|eq|numref|cite)/);
  if (raw) faults.push(`raw markup: ${raw[0]}`);
  const excess = document.documentElement.scrollWidth - window.innerWidth;
  if (excess > 0) faults.push(`the page scrolls sideways by ${excess} px`);
  const edge = article.getBoundingClientRect().right + 1;
  report("p mjx-container, p code, img", "runs off the page", e =>
    !e.closest("table") && e.getBoundingClientRect().right > edge);
  report("code, .sig", "a name broken in the middle", e => {
    const texts = document.createTreeWalker(e, NodeFilter.SHOW_TEXT), range = new Range();
    while (texts.nextNode())
      for (const word of texts.currentNode.data.matchAll(/\w+/g)) {
        range.setStart(texts.currentNode, word.index);
        range.setEnd(texts.currentNode, word.index + word[0].length);
        if (range.getClientRects().length > 1) return true;
      }
  });
  report("table", "a table that scrolls with no cue", e => {
    const box = e.closest(".text_html, .pst-scrollable-table-container");
    return box && box.scrollWidth > box.clientWidth + 1
      && !getComputedStyle(box, "::before").content.includes("Scroll");
  });
  report("div.math mjx-container", "an equation that scrolls with no cue", e =>
    e.scrollWidth > e.clientWidth + 2 && !e.closest(".scrolls"));
  report(".cell_output td", "a raw subscript", e => /(^|\s)\p{L}_\p{L}(\s|,|$)/u.test(e.innerText));
  report(".cell_output tbody", "pandas' row numbers", e => [...e.rows].every((row, i) =>
    row.querySelector("th")?.textContent === `${i}`) && !e.parentNode.rows[0].cells[0].textContent);
  report(".cell_output tbody", "empty decimals", e => [...e.rows[0].cells].some((_, j) =>
    [...e.rows].every(row => /^\d+\.0$/.test(row.cells[j]?.textContent))));
  report(".cell_output pre", "warnings run together", e => /\nWarning: /.test(e.textContent));
  report(".field-list em", "curly quotes in an option", e => /[“”]/.test(e.textContent));
  report("pre", "a placeholder", e => /REPOSITORY_URL/.test(e.textContent));
  return faults;
}"""
# Tables are fitted in the frame after the one in which the page changes.
SETTLED = "async () => { for (let i = 0; i < 3; i++) await new Promise(requestAnimationFrame) }"


class QuietHandler(SimpleHTTPRequestHandler):
    def log_message(self, *args):
        pass


@pytest.fixture(scope="module")
def site():
    assert (SITE / "index.html").exists(), "Run make book first."
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(QuietHandler, directory=SITE)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    found = filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome")))
    flags = ["--enable-unsafe-swiftshader", "--disable-quic"]  # WebGL without a graphics card
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=next(found, None), args=flags)


@pytest.fixture
def visit(browser, site):
    """Opens a page, and gives it with a list that collects its failures."""
    context = browser.new_context(has_touch=True)
    context.set_default_timeout(120_000)

    def open_page(name, viewport, query=""):
        page, faults = context.new_page(), []

        def refuse(route):
            faults.append(f"an external request: {route.request.url}")
            route.abort()

        page.route(lambda url: not url.startswith((site, "data:", "blob:")), refuse)
        page.on("response", lambda r: r.status >= 400 and faults.append(f"missing: {r.url}"))
        # The theme declares this constant twice on every page, to no effect.
        page.on("pageerror", lambda e: "THEBE_JS_URL" in e.message or faults.append(e.message))
        page.set_viewport_size(viewport)
        page.goto(f"{site}/{name}.html{query}")
        page.evaluate("async () => { await window.MathJax?.startup?.promise }")
        return page, faults

    yield open_page
    context.close()


@cache
def anchors(path):
    return set(re.findall(r'\bid="([^"]+)"', path.read_text("utf-8")))


@pytest.mark.parametrize("name", PAGES)
def test_a_page_is_whole_on_a_phone(visit, site, name):
    page, faults = visit(name, PHONE)
    page.evaluate("document.querySelectorAll('article details').forEach(d => d.open = true)")
    page.evaluate(SETTLED)
    faults += page.evaluate(FAULTS)
    for link in set(page.evaluate("[...document.links].map(a => a.href)")):
        if link.startswith(site):
            parts = urlsplit(link)
            target, anchor = SITE / unquote(parts.path[1:]), unquote(parts.fragment)
            if not target.is_file() or (anchor and anchor not in anchors(target)):
                faults.append(f"a broken link: {link}")
    assert not faults


def test_the_page_check_sees_each_kind_of_fault(visit):
    page, faults = visit("chapters/notation", PHONE)
    page.evaluate(r"""async () => {
      const article = document.querySelector("article");
      article.insertAdjacentHTML("beforeend", `<p class="math">\\(\\nosuchmacro\\)</p>`);
      await MathJax.typesetPromise();
      article.insertAdjacentHTML("beforeend", `<p class="math">x</p><p>$y_q$</p><img src="no.png">
        <div class="stderr">Warning</div><p style="width: 900px">wide</p>
        <div class="plotly-graph-div"></div><div class="tag_solution">x = 1</div>
        <div class="cell_output"><table><tr><td>1</td></tr></table></div>`);
      // Under another name, the test's own server counts as external.
      await fetch(`http://localhost:${location.port}/`).catch(() => {});
    }""")
    found = "\n".join(faults + page.evaluate(FAULTS))
    for kind in ("red", "unrendered", "raw", "broken image", "warning", "sideways", "external"):
        assert kind in found
    for kind in ("alternative", "undescribed", "figure caption", "table caption", "unfolded"):
        assert kind in found


def test_the_page_check_sees_faults_of_typesetting(visit):
    page, _ = visit("chapters/bibliography", PHONE)
    added = """<p style="width: 30px; overflow-wrap: anywhere"><code>incomplete</code></p>
      <div class="cell_output"><pre>Warning: a\nWarning: REPOSITORY_URL</pre><div class="text_html">
      <table style="width: 900px"><thead><tr><th></th><th>period</th></tr></thead>
      <tbody><tr><th>0</th><td>100.0</td></tr></tbody></table></div></div>
      <dl class="field-list"><em>“gev”</em></dl>"""
    check = f"html => {{ document.querySelector('article').innerHTML = html; return ({FAULTS})() }}"
    found = "\n".join(page.evaluate(check, added))
    for kind in ("middle", "no cue", "row numbers", "decimals", "together", "curly", "placeholder"):
        assert kind in found


@pytest.mark.parametrize(
    ("box", "kind", "remedy"),
    [
        ("output text_html", "dataframe", "scrolls"),
        ("pst-scrollable-table-container", "table", "stacked"),
    ],
)
def test_a_wide_table_gets_its_remedy_only_while_it_is_too_wide(visit, box, kind, remedy):
    page, _ = visit("chapters/bibliography", PHONE)
    cells = "<td><code>margin_uncertainty</code></td>" * 4
    table = f"<table class='{kind}'><thead><tr>{'<th>Option</th>' * 4}</thead><tbody><tr>{cells}"
    added = f"<div class='cell_output'><div id='wide' class='{box}'>{table}"
    page.locator("article").evaluate("(e, html) => e.innerHTML = html", added)
    page.wait_for_selector(f"#wide.{remedy}", timeout=10_000)
    page.set_viewport_size(DESKTOP)
    page.wait_for_selector(f"#wide:not(.{remedy})", timeout=10_000)


def test_the_index_has_every_public_name():
    index = (SITE / "genindex.html").read_text("utf-8")
    names = ["bmrlib.__version__"]
    for module in (bmr, checks, datasets, plots):
        names += [f"{module.__name__}.{name}" for name in module.__all__]
    assert [name for name in names if f'#{name}"' not in index] == []


def test_a_term_links_to_the_glossary_once(visit):
    page, _ = visit("chapters/introduction", DESKTOP)
    link = page.locator("article a[href$='#term-block-maxima']")
    assert link.count() == 1
    link.click()
    page.wait_for_url("**/notation.html#term-block-maxima")


def test_only_a_published_book_links_to_its_repository(tmp_path):
    page = (SITE / "chapters" / "reproducing.html").read_text("utf-8")
    for button in ("mybinder.org", "btn-source-repository-button"):
        assert (button in page) == ("GITHUB_REPOSITORY" in os.environ)

    shutil.copytree(ROOT / "chapters", tmp_path / "chapters")
    shutil.copy(ROOT / "_config.yml", tmp_path)
    (tmp_path / "_toc.yml").write_text("format: jb-book\nroot: chapters/reproducing\n")
    workflow = {"GITHUB_REPOSITORY": "some/book", "GITHUB_REF_NAME": "trunk"}
    workflow["GITHUB_SERVER_URL"] = "https://github.com"
    build = [Path(sys.executable).with_name("jupyter-book"), "build", tmp_path]
    subprocess.run(build, env=os.environ | workflow, check=True, capture_output=True)
    page = (tmp_path / "_build/html/chapters/reproducing.html").read_text("utf-8")
    for address in (
        'href="https://github.com/some/book"',
        "git+https://github.com/some/book",
        "mybinder.org/v2/gh/some/book/trunk?urlpath=lab/tree/chapters/reproducing.ipynb",
        "colab.research.google.com/github/some/book/blob/trunk/chapters/reproducing.ipynb",
    ):
        assert address in page


@pytest.mark.parametrize(
    ("query", "among", "target"),
    [
        ("Lambert", 1, "lambert-w.html"),
        ("Fig. 4.2", 1, "simulation.html#fig-4-2"),
        ("SM.5", 1, "lambert-w.html#fig-sm-5"),
        ("return level", 5, "your-own-data.html"),
        ("husler reiss", 5, "#bmrlib.HuslerReiss"),
        ("block_maxima", 5, "#bmrlib.block_maxima"),
    ],
)
def test_search_puts_the_right_passage_near_the_top(visit, query, among, target):
    page, faults = visit("search", DESKTOP, f"?q={query}")
    links = page.locator("#search-results li > a")
    links.first.wait_for()
    assert any(target in link for link in links.evaluate_all("a => a.map(e => e.href)")[:among])
    assert not faults


def test_search_sets_the_mathematics_of_its_excerpts(visit):
    page, faults = visit("search", DESKTOP, "?q=asymptote")
    page.wait_for_selector("#search-results .context mjx-container")
    assert "\\" not in page.locator("#search-results").inner_text()
    assert not faults


def test_every_function_and_method_links_to_its_source():
    for path in (SITE / "chapters" / "api").glob("*.html"):
        page = BeautifulSoup(path.read_text("utf-8"), "html.parser")
        entries = page.select("dl.py:is(.function, .class, .method, .property) > dt[id]")
        assert entries
        assert [entry["id"] for entry in entries if not entry.select(".viewcode-link")] == []


def test_each_wrong_formula_and_its_erratum_link_to_each_other():
    checks_page, errata = (
        BeautifulSoup((SITE / "chapters" / f"{name}.html").read_text("utf-8"), "html.parser")
        for name in ("equations", "errata")
    )
    rows = [row for row in checks_page.select("tbody tr") if row("td")[-1].text != "–"]
    assert len(rows) == 7
    for row in rows:
        section = errata.find(id=row.a["href"].partition("#")[2]).find_parent("section")
        back = section.select_one("a[href^='equations.html#check-']")["href"].partition("#")[2]
        assert checks_page.find(id=back).find_parent("tr").a["href"] == row.a["href"]


@pytest.mark.parametrize("name", [name for name in PAGES if "/api/" in name])
def test_no_example_of_the_reference_is_cut_off(visit, name):
    page, _ = visit(name, DESKTOP)
    hidden = page.locator("article pre").evaluate_all(
        "a => a.map(e => e.scrollWidth - e.clientWidth)"
    )
    assert hidden and max(hidden) <= 1


def test_displayed_formulas_are_as_large_as_those_in_a_line_on_a_phone(visit):
    page, _ = visit("chapters/lambert-w", PHONE)
    size = "e => parseFloat(getComputedStyle(e).fontSize)"
    displayed, inline = (
        page.locator(f"article section > {box} mjx-container").first.evaluate(size)
        for box in ("div.math", "p")
    )
    assert displayed >= inline


def swipe(page, x, y, across, down):
    """Drag a finger from a point, as Chromium itself reads a touch screen."""
    screen = page.context.new_cdp_session(page)
    for step in range(4):
        point = {"x": x + across * step / 3, "y": y + down * step / 3}
        event = {"type": "touchMove" if step else "touchStart", "touchPoints": [point]}
        screen.send("Input.dispatchTouchEvent", event)
    screen.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})


@pytest.mark.parametrize("by", ["wheel", "finger"])
def test_a_surface_can_be_turned_and_lets_the_page_scroll(visit, by):
    page, faults = visit("chapters/simulation", DESKTOP if by == "wheel" else PHONE)
    figure = page.locator(".plotly-graph-div").first
    figure.evaluate("e => e.scrollIntoView({block: 'center', behavior: 'instant'})")
    page.evaluate(SETTLED)
    box, top = figure.locator("canvas").first.bounding_box(), page.evaluate("scrollY")
    x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    eye = "e => e._fullLayout.scene._scene.getCamera().eye.x"
    before = figure.evaluate(eye)
    if by == "wheel":
        page.mouse.move(x, y)
        page.mouse.down()
        page.mouse.move(x + 100, y)
        page.mouse.up()
    else:
        swipe(page, x, y, 100, 0)
    turned = f"e => Math.abs(({eye})(e) - {before}) > 0.1"
    page.wait_for_function(turned, arg=figure.element_handle())
    assert page.evaluate("scrollY") == top

    if by == "wheel":
        page.mouse.wheel(0, 150)
    else:
        swipe(page, x, y, 0, -150)
    page.wait_for_function(f"scrollY > {top} + 50")
    assert not faults


def test_the_phone_menu_opens(visit):
    page, _ = visit("chapters/intro", PHONE)
    page.locator("button.primary-toggle:visible").click()
    page.locator("dialog[open]").get_by_role("link", name="Stock markets").click()
    page.wait_for_url("**/stock-markets.html")
    assert "Stock markets" in page.title()


def test_a_slider_changes_its_surface(visit):
    page, faults = visit("chapters/manifolds", DESKTOP)
    figure = page.locator(".plotly-graph-div:has(.slider-container)").first
    figure.scroll_into_view_if_needed()
    shown = "e => e._fullData.findIndex(trace => trace.visible === true)"
    canvas = figure.locator("canvas").first
    before, picture = figure.evaluate(shown), canvas.screenshot()
    rail = figure.locator(".slider-rail-touch-rect").bounding_box()
    page.mouse.click(rail["x"] + 0.95 * rail["width"], rail["y"] + rail["height"] / 2, delay=50)
    page.wait_for_function(f"e => ({shown})(e) !== {before}", arg=figure.element_handle())
    assert canvas.screenshot() != picture
    assert not faults
