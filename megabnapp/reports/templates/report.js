"use strict";
for (const section of document.querySelectorAll("main > section[id]")) {
  const link = document.createElement("a");
  link.href = "#" + section.id;
  link.textContent = section.querySelector("h2").textContent;
  document.querySelector("nav").append(link);
}

for (const heading of document.querySelectorAll("table.sortable th")) {
  heading.querySelector("button")?.addEventListener("click", () => {
    const body = heading.closest("table").tBodies[0];
    const sign = heading.getAttribute("aria-sort") === "descending" ? 1 : -1;
    for (const other of heading.parentNode.children) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const keyed = [...body.rows].map((row) => {
      const text = row.cells[heading.cellIndex].textContent.trim();
      const value = Number(text.replace("−", "-").replace("< ", "-").replace(/[,%]/g, ""));
      return { row, text, value };
    });
    keyed.sort((a, b) => {
      if (a.text === "n/a" || b.text === "n/a") return (a.text === "n/a") - (b.text === "n/a");
      return sign * (isNaN(a.value - b.value) ? a.text.localeCompare(b.text) : a.value - b.value);
    });
    body.append(...keyed.map(({ row }) => row));
  });
}
