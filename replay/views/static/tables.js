// A table that is wider than its box would show 181.68 as 18. Its rows are then stacked as labelled figures.
"use strict";

function labelCells(table) {
  const headings = [...table.tHead.rows[0].cells].map((cell) => cell.textContent);
  for (const row of table.tBodies[0].rows) {
    let column = 0;
    for (const cell of row.cells) {
      if (cell.colSpan === 1) cell.dataset.label = headings[column];
      column += cell.colSpan;
    }
  }
}

function fitTables(root) {
  const tables = [...root.querySelectorAll(".scroll > table")];
  for (const table of tables) table.classList.remove("stacked");
  // All are measured before any is changed, so that the page is laid out once.
  for (const table of tables.filter((each) => each.offsetWidth > each.parentElement.clientWidth)) {
    labelCells(table);
    table.classList.add("stacked");
  }
}

fitTables(document);
addEventListener("resize", () => fitTables(document));
matchMedia("print").addEventListener("change", () => fitTables(document));
