// A figure's values as a table and as CSV. Columns are [name, cells] pairs.
// Text goes into the page by textContent only.
const byId = (id) => document.getElementById(id);

function element(tag, text = "", ...children) {
  const made = document.createElement(tag);
  made.textContent = text ?? "";
  made.append(...children);
  return made;
}

function showPairs(id, pairs) {
  const cell = ([name, value]) => element("div", "", element("dt", name), element("dd", value));
  byId(id).replaceChildren(...pairs.map(cell));
}

const rowsOf = (columns) => columns[0][1].map((_, row) => columns.map(([, cells]) => cells[row]));

function csvCell(value) {
  if (typeof value !== "string") return value ?? "";
  // A spreadsheet would run text that starts like a formula.
  const text = /^(\s*[=+\-@]|[\t\r])/.test(value) ? `'${value}` : value;
  return `"${text.replaceAll('"', '""')}"`;
}

function saveCsv(name, columns) {
  const rows = [columns.map(([title]) => title), ...rowsOf(columns)];
  const text = rows.map((row) => row.map(csvCell).join(",")).join("\r\n");
  const link = element("a");
  // The byte-order mark tells Excel that the file is UTF-8.
  link.href = URL.createObjectURL(new Blob(["\ufeff", text], { type: "text/csv" }));
  link.download = `${name}.csv`;
  link.click();
}

function tableOf(columns, choose) {
  const table = element("table", "", element("tr", "", ...columns.map(([name]) => element("th", name))));
  rowsOf(columns).forEach((cells, row) => {
    const line = table.appendChild(element("tr"));
    cells.forEach((value, n) => { line.appendChild(element("td", value)).dataset.name = columns[n][0]; });
    if (choose) line.appendChild(element("td", "", element("button", "Choose"))).onclick = () => choose(row);
  });
  return table;
}

// The table is built only when it is opened, since a map may have many thousands of rows.
function offerValues(id, columns, choose) {
  const details = byId(`${id}-values`);
  details.querySelector("button").onclick = () => saveCsv(id, columns);
  details.ontoggle = () => {
    if (details.open) details.querySelector(".scrolls").replaceChildren(tableOf(columns, choose));
  };
  details.ontoggle();
}
