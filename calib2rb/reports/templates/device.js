// The page works without this, which only sorts its tables and lets Escape close a detail.
for (const button of document.querySelectorAll("th button")) {
  button.addEventListener("click", () => {
    const heading = button.parentElement;
    const body = heading.closest("table").tBodies[0];
    const way = heading.ariaSort === "descending" ? 1 : -1;
    for (const other of heading.parentElement.cells) other.ariaSort = null;
    heading.ariaSort = way > 0 ? "ascending" : "descending";
    const rows = [...body.rows].sort((first, second) => {
      const [a, b] = [first, second].map((row) => row.cells[heading.cellIndex]);
      const empty = (a.textContent === "–") - (b.textContent === "–");
      const byText = () => a.textContent.localeCompare(b.textContent, "en", { numeric: true });
      return empty || way * (a.dataset.value ? a.dataset.value - b.dataset.value : byText());
    });
    body.append(...rows);
  });
}
addEventListener("keydown", (event) => {
  if (event.key === "Escape") document.querySelector(".detail:target .close")?.click();
});
