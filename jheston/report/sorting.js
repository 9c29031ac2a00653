// A click on a heading sorts the trades by its column, and a second click reverses them.
for (const heading of document.querySelectorAll("#trades thead th")) {
  heading.addEventListener("click", () => {
    const rising = heading.getAttribute("aria-sort") !== "ascending";
    for (const other of heading.parentNode.children) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", rising ? "ascending" : "descending");
    const body = heading.closest("table").tBodies[0];
    const cell = (row) => row.cells[heading.cellIndex];
    const compare = (a, b) =>
      "value" in a.dataset
        ? Number(a.dataset.value) - Number(b.dataset.value)
        : a.textContent.localeCompare(b.textContent, undefined, { numeric: true });
    const blank = (row) => Number(cell(row).dataset.value === "");
    const order = (a, b) => blank(a) - blank(b) || (rising ? 1 : -1) * compare(cell(a), cell(b));
    body.append(...[...body.rows].sort(order));
  });
}
