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

addEventListener("DOMContentLoaded", () => {
  // The article changes size with the window, and when a fold opens or mathematics is set.
  const article = document.querySelector("article");
  if (article) new ResizeObserver(() => requestAnimationFrame(fitTables)).observe(article);
});
