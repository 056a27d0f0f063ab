"use strict";
const collator = new Intl.Collator(undefined, { numeric: true });

// Cells with nothing to sort by go last, whichever way the column is sorted.
function sortBy(heading) {
  const body = heading.closest("table").tBodies[0];
  const sign = heading.ariaSort === "ascending" ? -1 : 1;
  const cells = [...body.rows].map((row) => row.cells[heading.cellIndex]);
  const numeric = cells.some((cell) => "order" in cell.dataset);
  const keyOf = (cell) => (numeric ? cell.dataset.order : cell.textContent) || null;
  cells.sort((first, second) => {
    const a = keyOf(first), b = keyOf(second);
    if (a === null || b === null) return (a === null) - (b === null);
    return sign * (numeric ? a - b : collator.compare(a, b));
  });
  body.append(...cells.map((cell) => cell.parentNode));
  for (const other of heading.parentNode.cells) other.ariaSort = null;
  heading.ariaSort = sign > 0 ? "ascending" : "descending";
}

const tabs = [...document.querySelectorAll(".tabs button")];
function showMap(chosen) {
  document.querySelectorAll(".map").forEach((map, n) => {
    map.classList.toggle("behind", n !== chosen);
    tabs[n].ariaPressed = n === chosen;
  });
}

function openDetails(hash) {
  const target = document.getElementById(hash.slice(1));
  if (target?.tagName === "DETAILS") target.open = true;
}

document.addEventListener("click", ({ target }) => {
  if (target.closest("th")) sortBy(target.closest("th"));
  else if (tabs.includes(target)) showMap(tabs.indexOf(target));
  else if (target.matches(".gallery img")) target.parentNode.classList.toggle("large");
  else if (target.hash) openDetails(target.hash);
});
showMap(0);
openDetails(location.hash);
