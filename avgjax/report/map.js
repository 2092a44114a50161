// A sweep's map or curve, its menus, and the member that is chosen.
const FOOT = 0.03; // On a curve a member with no value is marked at this share of the height.
const OUTCOMES = { converged: "solved", ok: "stays in orbit", re_entered: "re-enters" };
const MOST_TICKS = 12;

function cellOf({ columns, causes }, name, member) {
  const value = columns[name][member];
  return name === "status" ? causes[value]?.[0] ?? OUTCOMES[value] : value;
}

const wordsFor = (sweep, names, member) => [...new Set(names)]
  .map((name) => `${sweep.labels[name]}: ${cellOf(sweep, name, member)}`);

function describe(sweep, { x, up, value }, member) {
  const names = [x, up, value, "status"].filter((name) => sweep.columns[name][member] !== null);
  return wordsFor(sweep, names, member);
}

function showMember(sweep, view) {
  const member = sweep.chosen;
  const pairs = Object.entries(sweep.labels).map(([name, label]) => [label, cellOf(sweep, name, member)]);
  showPairs("member", pairs.filter(([, value]) => value !== null && value !== ""));
  byId("chosen").textContent = `The ring marks ${describe(sweep, view, member).join("; ")}.`;
  if (!sweep.case) return;
  byId("case").textContent = sweep.case.replace(/"@(\w+)"/g, (_, name) => JSON.stringify(sweep.inputs[name][member]));
  byId("copied").textContent = "";
}

function chooseMember(sweep, member) {
  sweep.chosen = member;
  return drawMap(sweep);
}

// After a change of the cut, the choice moves to the member at the same place in the new one.
function keptInView({ columns, chosen, grid }, { members, cuts }) {
  if (members.includes(chosen)) return chosen;
  const axes = grid.filter((name) => !cuts.includes(name));
  return members.find((member) => axes.every((name) => columns[name][member] === columns[name][chosen]));
}

// What the menus ask for: the axes, and the members in that cut of the grid.
function viewOf({ columns, grid }) {
  const [x, y, value] = ["x", "y", "quantity"].map((id) => byId(id).value);
  const cuts = grid.filter((name) => name !== x && name !== y);
  const isInCut = (member) => cuts.every((name) => columns[name][member] == byId(`at-${name}`).value);
  const members = columns.status.map((_, member) => member).filter(isInCut);
  const isMap = y !== "" && y !== x;
  return { x, up: isMap ? y : value, value, cuts, members, isMap };
}

function mapTraces(sweep, view) {
  const { columns, labels, grid, causes, chosen } = sweep, { x, up, value, members, isMap } = view;
  const pick = (name, some) => some.map((member) => columns[name][member]);
  const trace = (some) => ({
    x: pick(x, some), y: pick(up, some), showlegend: false, hovertemplate: "%{text}<extra></extra>",
    text: some.map((member) => describe(sweep, view, member).join("<br>")),
  });
  const atTheFoot = (some) => (columns[up][some[0]] === null ? { y: some.map(() => FOOT), yaxis: "y2" } : {});
  const silent = { hovertemplate: null, hoverinfo: "skip" };
  const colours = { colorscale: "Viridis", colorbar: { title: { text: labels[value], side: "right" }, thickness: 14 } };
  const valued = members.filter((member) => columns[value][member] !== null);
  const type = members.length > 3000 ? "scattergl" : "scatter";
  const traces = [];
  if (!isMap) {
    // A member with no value leaves a gap in the line.
    traces.push({ ...trace(members), type, mode: grid.length ? "lines+markers" : "markers", marker: { color: "#0072B2" } });
  } else if (grid.length) {
    traces.push({ ...trace(members), type: "heatmap", z: pick(value, members), hoverongaps: true, ...colours });
  } else {
    traces.push({ ...trace(valued), type, mode: "markers", marker: { color: pick(value, valued), size: 10, ...colours } });
  }
  for (const [status, [name, color]] of Object.entries(causes)) {
    const failed = members.filter((member) => columns.status[member] === status);
    if (!failed.length) continue;
    traces.push({
      ...trace(failed),
      ...atTheFoot(failed),
      ...(isMap && grid.length ? silent : {}), // its cell speaks for it
      type: "scatter", mode: "markers", name, showlegend: true,
      marker: { symbol: "x-thin", line: { color, width: 1.5 }, size: members.length > 900 ? 4 : 9 },
    });
  }
  const ring = { symbol: "circle-open", size: 18, color: "#E4002B", line: { width: 3 } };
  return [...traces, { ...trace([chosen]), ...atTheFoot([chosen]), ...silent, type: "scatter", mode: "markers", marker: ring }];
}

// Plotly reports no click on a tap that may be a scroll, so the pixels decide here.
function memberAt({ columns }, { x, up, members }, { clientX, clientY }) {
  const { xaxis, yaxis } = byId("map")._fullLayout, box = byId("map").getBoundingClientRect();
  const across = clientX - box.x - xaxis._offset, down = clientY - box.y - yaxis._offset;
  if (across < 0 || across > xaxis._length || down < 0 || down > yaxis._length) return undefined;
  const distances = members.map((member) => {
    const height = columns[up][member];
    const top = height === null ? (1 - FOOT) * yaxis._length : yaxis.d2p(height);
    return Math.hypot(xaxis.d2p(columns[x][member]) - across, top - down);
  });
  return members[distances.indexOf(distances.reduce((a, b) => Math.min(a, b), Infinity))];
}

function drawMap(sweep) {
  const view = viewOf(sweep), { labels, grid } = sweep;
  sweep.chosen = keptInView(sweep, view);
  showMember(sweep, view);
  grid.forEach((name) => { byId(`at-${name}`).parentNode.hidden = !view.cuts.includes(name); });
  const columns = [...new Set([view.x, view.up, view.value, "status"])]
    .map((name) => [labels[name], view.members.map((member) => cellOf(sweep, name, member))]);
  offerValues("map", columns, (row) => chooseMember(sweep, view.members[row]));
  byId("map").onclick = (click) => {
    const member = memberAt(sweep, view, click);
    if (member !== undefined) chooseMember(sweep, member);
  };
  const axis = (name) => {
    const values = [...new Set(sweep.columns[name])], step = Math.ceil(values.length / MOST_TICKS);
    const ticks = grid.includes(name) ? { tickvals: values.filter((_, n) => n % step === 0) } : {};
    return { title: { text: labels[name] }, automargin: true, zeroline: false, uirevision: name, ...ticks };
  };
  return draw("map", mapTraces(sweep, view), {
    xaxis: axis(view.x),
    yaxis: axis(view.up),
    yaxis2: { overlaying: "y", range: [0, 1], visible: false },
    hovermode: "closest",
    uirevision: "kept",
    legend: { orientation: "h", y: 1.02, yanchor: "bottom" },
  });
}
