"use strict";
const collator = new Intl.Collator("en", { numeric: true });

const ROWS_AT_ONCE = 100;

function element(tag, properties) {
  return Object.assign(document.createElement(tag), properties);
}

/** Make a table sort and filter. Return a function that gives it other rows, as arrays of text. */
function enliven(block) {
  const body = block.querySelector("tbody");
  const scroll = block.querySelector(".scroll");
  const headings = [...block.querySelectorAll("th")];
  const input = element("input", { type: "search", placeholder: "Filter" });
  const count = element("output");
  let rows = [...body.rows].map((row) => [...row.cells].map((cell) => cell.textContent));
  let matching = rows;
  const atOnce = Math.max(rows.length, ROWS_AT_ONCE);

  // Thousands of rows would stall the browser, so more are added as the reader scrolls.
  function showMore() {
    for (const cells of matching.slice(body.rows.length, body.rows.length + atOnce)) {
      const row = body.insertRow();
      cells.forEach((textContent, column) => {
        const className = headings[column].className || (textContent.length > 44 ? "long" : "");
        row.append(element("td", { textContent, className }));
      });
    }
  }

  function showCount() {
    const [some, all] = [matching, rows].map((each) => each.length.toLocaleString("en"));
    count.value = `${input.value ? `${some} of ` : ""}${all} row${rows.length === 1 ? "" : "s"}`;
  }

  function refresh() {
    const words = input.value.toLowerCase().split(/\s+/);
    matching = rows.filter((cells) => {
      const text = cells.join(" ").toLowerCase();
      return words.every((word) => text.includes(word));
    });
    const sorted = headings.find((heading) => heading.ariaSort);
    if (sorted) {
      const [column, sign] = [sorted.cellIndex, sorted.ariaSort === "ascending" ? 1 : -1];
      const number = (text) => parseFloat(text.replace(/[,<]/g, "").replace("inf", "Infinity"));
      const compare = sorted.classList.contains("n") ? (a, b) => number(a) - number(b) : collator.compare;
      // Blank cells go last in both directions.
      matching.sort(({ [column]: a }, { [column]: b }) => (a && b ? sign * compare(a, b) : !a - !b));
    }
    body.replaceChildren();
    showMore();
    showCount();
  }

  for (const heading of headings) {
    const sort = () => {
      const order = heading.ariaSort === "ascending" ? "descending" : "ascending";
      for (const other of headings) other.ariaSort = other === heading ? order : null;
      refresh();
    };
    heading.tabIndex = 0;
    heading.addEventListener("click", sort);
    heading.addEventListener("keydown", (event) => event.key === "Enter" && sort());
  }
  scroll.addEventListener("scroll", () => scroll.scrollTop + 2 * scroll.clientHeight > scroll.scrollHeight && showMore());
  input.setAttribute("aria-label", `Filter: ${block.querySelector("h4").textContent}`);
  input.addEventListener("input", refresh);
  block.querySelector(".title").append(count, input);
  showCount();
  return (others) => {
    rows = others;
    refresh();
  };
}

function markSection() {
  const reached = [...document.querySelectorAll("section:not([hidden])")].findLast((s) => s.getBoundingClientRect().top < 120);
  for (const link of document.querySelectorAll("nav a")) {
    link.ariaCurrent = link.hash === `#${reached?.id ?? "answer"}` ? "true" : null;
  }
}

const fillTable = new Map([...document.querySelectorAll(".table")].map((block) => [block.id, enliven(block)]));
for (const image of document.querySelectorAll("figure img")) {
  image.addEventListener("click", () => image.classList.toggle("enlarged"));
}
addEventListener("scroll", markSection, { passive: true });
markSection();
