// Plotly's charts in the page's style, and the scatter plot of two fields.
import { PICKED, byId, element, powerOfTen, titled } from "./format.js";
import { colourOf, fields, valueOf } from "./data.js";
import { currentFrame, filteredRows, select, state } from "./state.js";

// A logarithmic axis spans a decade at least, and is labelled in powers of ten alone.
function axis({ title, log, ...more }, values) {
  const plain = { title: { text: title, standoff: 4 }, gridcolor: "#232733", zeroline: false, automargin: true, exponentformat: "power", ...more };
  const logs = values.filter((value) => value > 0).map(Math.log10);
  if (!log || !logs.length) return plain;
  let [low, high] = [logs.reduce((a, b) => Math.min(a, b)), logs.reduce((a, b) => Math.max(a, b))];
  while (Math.floor(high) - Math.ceil(low) < 1) {
    const [below, above] = [Math.ceil(low) - 1, Math.floor(high) + 1];
    [low, high] = low - below < above - high ? [below, high] : [low, above];
  }
  const tickvals = [];
  for (let n = Math.ceil(low); n <= high; n += Math.ceil((high - low) / 6)) tickvals.push(n);
  const pad = 0.04 * (high - low);
  return { ...plain, type: "log", range: [low - pad, high + pad], tickvals: tickvals.map((n) => 10 ** n), ticktext: tickvals.map(powerOfTen) };
}

// A point's customdata is its [frame, row], and a click goes there.
export function chart(id, traces, x, y, more = {}) {
  const all = (name) => traces.flatMap((trace) => trace[name]);
  const layout = {
    xaxis: axis(x, all("x")),
    yaxis: axis(y, all("y")),
    paper_bgcolor: "#111318",
    plot_bgcolor: "#161922",
    font: { color: "#c9ced8", family: "system-ui, sans-serif", size: 11 },
    margin: { l: 8, r: 8, t: 6, b: 8 },
    showlegend: false,
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    hovermode: "closest",
    dragmode: false,
    ...more,
  };
  const isNew = !byId(id).on;
  Plotly.react(id, traces, layout, { responsive: true, displayModeBar: false });
  if (isNew) byId(id).on("plotly_click", ({ points: [{ customdata: node }] }) => node && select(node[1], node[0]));
}

export const RING = { size: 13, color: "rgba(0,0,0,0)", line: { color: PICKED, width: 2 } };

export function drawScatter() {
  const frame = currentFrame();
  const [x, y] = ["x", "y"].map((name) => byId(`${name}-field`).value);
  const points = (rows) => ({
    mode: "markers",
    x: rows.map((row) => valueOf(frame, x, row)),
    y: rows.map((row) => valueOf(frame, y, row)),
    customdata: rows.map((row) => [state.frame, row]),
    hovertemplate: "Halo %{customdata[1]}<extra></extra>",
  });
  const rows = filteredRows();
  const traces = [["Hosts", false], ["Subhalos", true]].map(([name, nested]) => {
    const some = rows.filter((row) => frame.columns.depth[row] > 0 === nested);
    return { ...points(some), name, marker: { size: 6, opacity: 0.7, color: some.length ? colourOf(frame, some[0]) : "" } };
  });
  if (state.halo !== null) traces.push({ ...points([state.halo]), marker: RING, showlegend: false });
  const side = (name, field) => ({ title: titled(fields.get(field).label, fields.get(field).unit), log: byId(`${name}-log`).checked });
  chart("scatter", traces, side("x", x), side("y", y), { showlegend: true, dragmode: "zoom" });
}

export function offerFields(menu, chosen) {
  for (const [name, { label, unit }] of fields) element("option", titled(label, unit), menu).value = name;
  menu.value = chosen;
}

export function startScatter() {
  offerFields(byId("x-field"), "particle_mass");
  offerFields(byId("y-field"), fields.has("own_stellar_mass") ? "own_stellar_mass" : "vmax");
  for (const id of ["x-field", "y-field", "x-log", "y-log"]) byId(id).onchange = drawScatter;
}
