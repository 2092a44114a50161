// Draws the figures, and wires the day's slider and a sweep's map. Text goes in by textContent only.
const data = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const config = { responsive: true, displaylogo: false, modeBarButtons: [["toImage", "resetViews"]] };
const usual = { margin: { l: 60, r: 10, t: 30, b: 45 }, font: { family: "system-ui, sans-serif" } };
const draw = (id, traces, layout) => Plotly.react(id, traces, { ...usual, ...layout }, config);

function wireSlider({ days, orbits }) {
  byId("day").oninput = ({ target }) => {
    const day = days[target.value], [x, y, z] = orbits[target.value];
    byId("day-shown").textContent = `day ${day}`;
    Plotly.restyle("spiral", { x: [x], y: [y], z: [z] }, [0]);
    Plotly.relayout("history", { "shapes[0].x0": day, "shapes[0].x1": day });
  };
}

function showMember({ columns, labels }, member) {
  const cells = Object.keys(labels).filter((name) => ![null, ""].includes(columns[name][member]));
  byId("member").replaceChildren(...cells.map((name) => {
    const [cell, term, value] = ["div", "dt", "dd"].map((tag) => document.createElement(tag));
    [term.textContent, value.textContent] = [labels[name], columns[name][member]];
    cell.append(term, value);
    return cell;
  }));
}

function showCase(sweep, member) {
  if (!sweep.case) return;
  byId("case").textContent = sweep.case.replace(/"@(\w+)"/g, (_, name) => sweep.inputs[name][member]);
}

function drawMap({ columns, labels, grid, causes }) {
  const [x, y, value] = ["x", "y", "quantity"].map((id) => byId(id).value);
  const cuts = grid.filter((name) => name !== x && name !== y);
  grid.forEach((name) => { byId(`at-${name}`).parentNode.hidden = !cuts.includes(name); });
  const members = columns.status.map((_, n) => n)
    .filter((n) => cuts.every((name) => columns[name][n] == byId(`at-${name}`).value));
  const having = (status) => members.filter((n) => columns.status[n] === status);
  const pick = (name, some) => some.map((n) => columns[name][n]);
  const isMap = y !== "" && y !== x, up = isMap ? y : value, solved = having("converged");
  const colours = { colorscale: "Viridis", colorbar: { title: { text: labels[value], side: "right" }, thickness: 14 } };
  const type = members.length > 3000 ? "scattergl" : "scatter";
  const hovertemplate = `%{x}, %{y}${isMap ? ": %{text}" : ""}<extra></extra>`;
  const trace = (some) => ({ x: pick(x, some), y: pick(up, some), text: pick(value, some), customdata: some, showlegend: false, hovertemplate });
  const traces = [isMap && grid.length
    ? { ...trace(members), type: "heatmap", z: pick(value, members), hoverongaps: false, ...colours }
    : { ...trace(solved), type, mode: grid.length ? "lines+markers" : "markers",
        marker: isMap ? { color: pick(value, solved), size: 10, ...colours } : { color: "#0072B2" } }];
  for (const [status, [name, color]] of Object.entries(causes)) {
    const some = having(status);
    // On a curve a failed member has no height, so it is marked along the foot.
    const foot = isMap ? {} : { y: some.map(() => 0.03), yaxis: "y2" };
    if (some.length) traces.push({ ...trace(some), ...foot, type: "scatter", mode: "markers", name, showlegend: true,
      marker: { symbol: "x-thin", line: { color, width: 1.5 }, size: members.length > 900 ? 4 : 9 }, hovertemplate: `${name}<extra></extra>` });
  }
  const axis = (name) => ({ title: { text: labels[name] }, automargin: true, zeroline: false });
  return draw("map", traces, { xaxis: axis(x), yaxis: axis(up), hovermode: "closest", legend: { orientation: "h", y: 1.02, yanchor: "bottom" },
    yaxis2: { overlaying: "y", range: [0, 1], visible: false } });
}

async function wireMap(sweep) {
  document.querySelectorAll("select").forEach((menu) => { menu.onchange = () => drawMap(sweep); });
  const map = await drawMap(sweep);
  map.on("plotly_hover", ({ points }) => showMember(sweep, points[0].customdata));
  map.on("plotly_click", ({ points }) => [showMember, showCase].forEach((show) => show(sweep, points[0].customdata)));
  [showMember, showCase].forEach((show) => show(sweep, sweep.first));
}

async function start() {
  if (byId("copy")) byId("copy").onclick = () => {
    getSelection().selectAllChildren(byId("case"));
    navigator.clipboard?.writeText(byId("case").textContent).catch(() => {});
  };
  for (const [id, figure] of Object.entries(data.figures)) await draw(id, figure.data, figure.layout);
  if (data.slider) wireSlider(data.slider);
  if (data.sweep) await wireMap(data.sweep);
  document.body.dataset.ready = "true";
}
start();
