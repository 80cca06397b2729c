"use strict";
const collator = new Intl.Collator("en", { numeric: true });

function sortBy(heading) {
  const body = heading.closest("table").tBodies[0];
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  const number = (text) => parseFloat(text.replaceAll(",", "").replace("inf", "Infinity"));
  const compare = heading.classList.contains("n") ? (a, b) => number(a) - number(b) : collator.compare;
  const rows = [...body.rows].map((row) => [row.cells[heading.cellIndex].textContent, row]);
  // Blank cells go last in both directions.
  rows.sort(([a], [b]) => (a && b ? sign * compare(a, b) : !a - !b));
  body.append(...rows.map(([, row]) => row));
  for (const other of heading.parentNode.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
}

function addFilter(block) {
  const rows = [...block.querySelector("tbody").rows];
  const input = Object.assign(document.createElement("input"), { type: "search", placeholder: "Filter" });
  const count = document.createElement("output");
  const filter = () => {
    const words = input.value.toLowerCase().split(/\s+/);
    for (const row of rows) {
      const text = [...row.cells].map((cell) => cell.textContent).join(" ").toLowerCase();
      row.hidden = !words.every((word) => text.includes(word));
    }
    const shown = rows.filter((row) => !row.hidden).length;
    count.value = `${input.value ? `${shown} of ` : ""}${rows.length.toLocaleString("en")} row${rows.length > 1 ? "s" : ""}`;
  };
  input.setAttribute("aria-label", `Filter: ${block.querySelector("h4").textContent}`);
  input.addEventListener("input", filter);
  block.querySelector(".title").append(count, input);
  filter();
}

function markSection() {
  const reached = [...document.querySelectorAll("section")].findLast((s) => s.getBoundingClientRect().top < 120);
  for (const link of document.querySelectorAll("nav a")) {
    link.ariaCurrent = link.hash === `#${reached?.id ?? "answer"}` ? "true" : null;
  }
}

for (const heading of document.querySelectorAll("th")) {
  heading.tabIndex = 0;
  heading.addEventListener("click", () => sortBy(heading));
  heading.addEventListener("keydown", (event) => event.key === "Enter" && sortBy(heading));
}
document.querySelectorAll(".table").forEach(addFilter);
for (const image of document.querySelectorAll("figure img")) {
  image.addEventListener("click", () => image.classList.toggle("enlarged"));
}
addEventListener("scroll", markSection, { passive: true });
markSection();
