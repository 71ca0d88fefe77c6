// A table that is too wide is set tighter. If that is not enough, one of words is stacked row by
// row, and one of numbers says that it scrolls. book.css has the three styles.
function fitTables() {
  for (const table of document.querySelectorAll("article table")) {
    const box = table.closest(".text_html, .pst-scrollable-table-container");
    if (!box) continue;
    const words = table.matches(".table") && table.tHead;
    box.classList.remove("tight", "stacked", "scrolls");
    for (const remedy of ["tight", words ? "stacked" : "scrolls"])
      if (box.scrollWidth > box.clientWidth + 1) box.classList.add(remedy);
    if (words)
      for (const cell of table.querySelectorAll("td"))
        cell.dataset.heading = table.tHead.rows[0].cells[cell.cellIndex].textContent.trim();
  }
}

addEventListener("DOMContentLoaded", () => {
  // The article changes size with the window, and when a fold opens or mathematics is set.
  const article = document.querySelector("article");
  if (article) new ResizeObserver(() => requestAnimationFrame(fitTables)).observe(article);
});
