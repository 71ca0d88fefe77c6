// A table of words that is too wide or too cramped is stacked, row by row. One of numbers is set
// tighter, and if that is not enough it says that it scrolls. book.css has the three styles.
function fitTables() {
  for (const table of document.querySelectorAll("article table")) {
    const box = table.closest(".text_html, .pst-scrollable-table-container");
    if (!box) continue;
    const wide = () => box.scrollWidth > box.clientWidth + 1;
    box.classList.remove("tight", "stacked", "scrolls");
    if (table.matches(".table") && table.tHead) {
      const headings = table.tHead.rows[0].cells;
      for (const cell of table.querySelectorAll("td"))
        cell.dataset.heading = headings[cell.cellIndex].textContent.trim();
      const cramped = [...table.rows].some(row => row.offsetHeight > 0.45 * box.clientWidth);
      box.classList.toggle("stacked", wide() || cramped);
    } else {
      for (const remedy of ["tight", "scrolls"]) box.classList.toggle(remedy, wide());
    }
  }
}

// An equation that is too wide says that it scrolls.
function fitEquations() {
  for (const box of document.querySelectorAll("article div.math mjx-container"))
    box.closest("div.math").classList.toggle("scrolls", box.scrollWidth > box.clientWidth + 2);
}

// Plotly cancels every wheel and touch event over a 3-D figure, even with zooming switched off.
// These listeners run before its own, and leave the page free to scroll.
for (const type of ["wheel", "touchstart", "touchmove"])
  addEventListener(type, event => {
    if (!event.target.closest?.(".plotly-graph-div .gl-container")) return;
    // A touch cannot be cancelled once the page is scrolling, and should then turn nothing.
    if (type === "wheel" || !event.cancelable) event.stopPropagation();
    else event.preventDefault = () => {};
  }, {capture: true, passive: false});

addEventListener("DOMContentLoaded", () => {
  // The article changes size with the window, and when a fold opens or mathematics is set.
  const article = document.querySelector("article");
  const fit = () => [fitTables, fitEquations].forEach(step => requestAnimationFrame(step));
  if (article) new ResizeObserver(fit).observe(article);
});
