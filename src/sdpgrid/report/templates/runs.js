"use strict";
// The table of runs. Only one page of rows is ever in the document, however many runs there are.
(() => {
  const PAGE_ROWS = 25;
  const ON_A_PHONE = ["instance", "solver", "outcome", "solve time (s)"];
  const element = (name) => document.getElementById(`run-${name}`);
  const { columns, panels } = JSON.parse(element("data").textContent);
  const named = new Map(columns.map((column) => [column.name, column]));
  const inRow = columns.filter((column) => !column.detail);
  const text = (column, row) => (column ? column.texts[column.codes[row]] : "");
  const order = columns[0].codes.map((_, row) => row);
  const searched = columns.filter((column) => !column.numeric && column.name !== "command");
  const searchable = order.map((row) =>
    searched.map((column) => text(column, row)).join("\n").toLowerCase());
  const collator = new Intl.Collator("en", { numeric: true });
  let shown = order;
  let start = 0;

  function add(parent, tag, content = "", className = "") {
    const child = parent.appendChild(document.createElement(tag));
    return Object.assign(child, { textContent: content, className });
  }

  function classes(column) {
    return `${column.numeric ? "n" : ""} ${ON_A_PHONE.includes(column.name) ? "" : "wide"}`;
  }

  function details(row) {
    const line = Object.assign(document.createElement("tr"), { className: "opened" });
    const cell = Object.assign(line.insertCell(), { colSpan: inRow.length });
    const grid = add(cell, "div", "", "panels");
    for (const [title, names] of panels) {
      const known = names.filter((name) => text(named.get(name), row));
      if (!known.length) continue;
      const panel = add(grid, "div");
      add(panel, "b", title);
      const list = add(panel, "dl");
      for (const name of known) {
        add(list, "dt", name);
        add(list, "dd", text(named.get(name), row));
      }
    }
    const [message, command] = ["message", "command"].map((name) => text(named.get(name), row));
    if (message) add(cell, "p", message, "message");
    if (command) add(cell, "code", command.split("\x01").join(text(columns[0], row)), "command");
    return line;
  }

  function summary(row) {
    const line = Object.assign(document.createElement("tr"), { className: "run" });
    const button = add(add(line, "td"), "button", text(inRow[0], row));
    for (const column of inRow.slice(1)) add(line, "td", text(column, row), classes(column));
    button.setAttribute("aria-expanded", "false");
    line.addEventListener("click", () => {
      const wasOpen = button.getAttribute("aria-expanded") === "true";
      button.setAttribute("aria-expanded", String(!wasOpen));
      if (wasOpen) line.nextSibling.remove();
      else line.after(details(row));
    });
    return line;
  }

  function draw() {
    const rows = shown.slice(start, start + PAGE_ROWS).map(summary);
    element("table").tBodies[0].replaceChildren(...rows);
    const filtered = shown.length < order.length ? ` (filtered from ${order.length})` : "";
    element("count").textContent = rows.length
      ? `Runs ${start + 1} to ${start + rows.length} of ${shown.length}${filtered}`
      : "No run matches.";
    element("previous").disabled = start === 0;
    element("next").disabled = start + PAGE_ROWS >= shown.length;
  }

  // A solver's marked runs are its runs too.
  const choice = (name, row) => text(named.get(name), row).replace(/[†‡]$/, "");

  function filter() {
    const words = element("filter").value.toLowerCase().split(/\s+/);
    const chosen = ["solver", "outcome"].filter((name) => element(name).value);
    shown = order.filter((row) =>
      chosen.every((name) => choice(name, row) === element(name).value)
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

  for (const column of inRow) {
    const heading = add(element("table").tHead.rows[0], "th", "", classes(column));
    heading.scope = "col";
    add(heading, "button", column.name).addEventListener("click", () => sort(column, heading));
  }
  for (const name of ["solver", "outcome"]) {
    const values = new Set(order.map((row) => choice(name, row)));
    for (const value of [...values].filter(Boolean).sort()) element(name).add(new Option(value, value));
    element(name).addEventListener("change", filter);
  }
  element("filter").addEventListener("input", filter);
  element("previous").addEventListener("click", () => turn(-1));
  element("next").addEventListener("click", () => turn(1));
  draw();
})();
