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

// A link to folded evidence opens it.
const unfold = () => document.querySelector(":target > details.live")?.setAttribute("open", "");
window.addEventListener("hashchange", unfold);
unfold();

function download(name, text, type) {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([text], { type }));
  link.download = name;
  link.click();
}

// What a reader has chosen outlasts a reload, unless the browser forbids that or has no room.
const storageKey = (name) => `${new URL(".", location).href} ${name}`;

function kept(name) {
  try {
    return JSON.parse(localStorage.getItem(storageKey(name)));
  } catch {
    return null;
  }
}

// Returns whether it could. Null forgets.
function keep(name, value) {
  try {
    if (value === null) localStorage.removeItem(storageKey(name));
    else localStorage.setItem(storageKey(name), JSON.stringify(value));
    return true;
  } catch {
    return false;
  }
}

// Paper cannot be clicked, so folded tables are opened for it.
window.addEventListener("beforeprint", () => {
  const folded = [...document.querySelectorAll("main details:not([open]):not(.live)")];
  for (const one of folded) one.open = true;
  window.addEventListener("afterprint", () => folded.forEach((one) => (one.open = false)), { once: true });
});
