"use strict";
// The table of runs. Only one page of rows is ever in the document, however many runs there are.
(() => {
  const PAGE_ROWS = 50;
  const element = (name) => document.getElementById(`run-${name}`);
  const columns = JSON.parse(element("data").textContent);
  const text = (column, row) => column.texts[column.codes[row]];
  const outcomes = columns.find((column) => column.name === "outcome");
  const order = columns[0].codes.map((_, row) => row);
  const searchable = order.map((row) =>
    columns.map((column) => text(column, row)).join("\n").toLowerCase());
  const collator = new Intl.Collator("en", { numeric: true });
  let shown = order;
  let start = 0;

  function draw() {
    const rows = shown.slice(start, start + PAGE_ROWS).map((row) => {
      const line = document.createElement("tr");
      for (const column of columns) {
        const cell = line.insertCell();
        cell.textContent = text(column, row);
        cell.className = column.numeric ? "n" : "";
      }
      return line;
    });
    element("table").tBodies[0].replaceChildren(...rows);
    const filtered = shown.length < order.length ? ` (filtered from ${order.length})` : "";
    element("count").textContent = rows.length
      ? `Runs ${start + 1} to ${start + rows.length} of ${shown.length}${filtered}`
      : "No run matches.";
    element("previous").disabled = start === 0;
    element("next").disabled = start + PAGE_ROWS >= shown.length;
  }

  function filter() {
    const words = element("filter").value.toLowerCase().split(/\s+/);
    const outcome = element("outcome").value;
    shown = order.filter((row) =>
      (!outcome || text(outcomes, row) === outcome)
      && words.every((word) => searchable[row].includes(word)));
    start = 0;
    draw();
  }

  function sort(column, heading) {
    const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const other of heading.parentNode.children) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const number = (value) => Number(value.replaceAll(",", ""));
    const compare = column.numeric ? (a, b) => number(a) - number(b) : collator.compare;
    order.sort((first, second) => {
      const [a, b] = [text(column, first), text(column, second)];
      // Empty cells come last in both directions.
      return a && b ? sign * compare(a, b) : !a - !b;
    });
    filter();
  }

  function turn(pages) {
    start += pages * PAGE_ROWS;
    draw();
  }

  for (const column of columns) {
    const heading = element("table").tHead.rows[0].appendChild(document.createElement("th"));
    const button = heading.appendChild(document.createElement("button"));
    heading.scope = "col";
    heading.className = column.numeric ? "n" : "";
    button.textContent = column.name;
    button.addEventListener("click", () => sort(column, heading));
  }
  for (const name of outcomes.texts.filter(Boolean).sort()) {
    element("outcome").add(new Option(name, name));
  }
  element("filter").addEventListener("input", filter);
  element("outcome").addEventListener("change", filter);
  element("previous").addEventListener("click", () => turn(-1));
  element("next").addEventListener("click", () => turn(1));
  draw();
})();
