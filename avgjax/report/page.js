// Draws the figures, and wires the page's controls.
const data = JSON.parse(byId("data").textContent);
const buttons = [["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "resetScale2d", "toImage"]];
const config = { responsive: true, displaylogo: false, scrollZoom: false, displayModeBar: true, modeBarButtons: buttons };
const usual = { margin: { l: 60, r: 10, t: 70, b: 45 }, font: { family: "system-ui, sans-serif" }, hoverlabel: { namelength: -1 } };
// A finger scrolls the page, until the button for zoom or pan is pressed.
const dragmode = matchMedia("(pointer: coarse)").matches ? false : "zoom";

function draw(id, traces, layout) {
  if (layout.scene) return Plotly.react(id, traces, { ...usual, ...layout }, { ...config, modeBarButtons: [["toImage"]] });
  return Plotly.react(id, traces, { ...usual, dragmode, ...layout }, config);
}

// The wheel and one finger scroll the page. The spiral is dragged by the mouse, or by two fingers.
function keepScrolling(spiral) {
  const keepFromPlotly = (event) => { if (!(event.touches?.length > 1)) event.stopPropagation(); };
  for (const kind of ["wheel", "touchstart", "touchmove", "touchend"]) {
    spiral.addEventListener(kind, keepFromPlotly, { capture: true, passive: true });
  }
}

function showDay({ days, orbits }) {
  const stop = byId("day").value, [x, y, z] = orbits[stop];
  showPairs("day-shown", data.figures.spiral.columns.map(([name, cells]) => [name, cells[stop]]));
  // The camera is handed back, or Plotly would return to the first one. Without WebGL there is none.
  const camera = byId("spiral")._fullLayout.scene._scene?.camera && byId("spiral")._fullLayout.scene._scene.getCamera();
  return Promise.all([
    Plotly.update("spiral", { x: [x], y: [y], z: [z] }, camera ? { "scene.camera": camera } : {}, [0]),
    Plotly.relayout("history", { "shapes[0].x0": days[stop], "shapes[0].x1": days[stop] }),
  ]);
}

async function copyCase() {
  getSelection().selectAllChildren(byId("case"));
  try {
    await navigator.clipboard.writeText(byId("case").textContent);
    byId("copied").textContent = "Copied.";
  } catch {
    byId("copied").textContent = document.execCommand("copy") ? "Copied." : "Selected: press Ctrl+C to copy.";
  }
}

async function followControls() {
  if (data.slider) await showDay(data.slider);
  if (data.sweep) await drawMap(data.sweep);
}

async function start() {
  // After Back, a browser restores the controls' values just after this event.
  const restored = new Promise((done) => addEventListener("pageshow", () => setTimeout(done)));
  if (byId("copy")) byId("copy").onclick = copyCase;
  for (const [id, figure] of Object.entries(data.figures)) {
    if (figure.layout.scene) keepScrolling(byId(id));
    await draw(id, figure.data, figure.layout);
    if (figure.columns.length) offerValues(id, figure.columns);
  }
  await restored;
  document.querySelectorAll("select, input").forEach((control) => { control.oninput = followControls; });
  await followControls();
  document.body.dataset.ready = "true";
}
start();
