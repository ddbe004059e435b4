// Plotly's charts in the page's style, and the scatter plot of two fields.
import { PICKED, byId, forPlotly, number, powerOfTen, quantity, titled } from "./format.js";
import { colourOf, fields, valueOf } from "./data.js";
import { currentFrame, filteredRows, state } from "./state.js";
import { select } from "./selection.js";

// A logarithmic axis spans a decade at least, and is labelled in powers of ten alone. One that can be
// zoomed is left to Plotly, which finds numbers for any range.
function axis({ title, log, canZoom, ...more }, values) {
  const plain = { title: { text: forPlotly(title), standoff: 4 }, gridcolor: "#232733", zeroline: false, automargin: true, exponentformat: "power", ...more };
  const logs = values.filter((value) => value > 0).map(Math.log10);
  if (!log || !logs.length) return plain;
  if (canZoom) return { ...plain, type: "log", minorloglabels: "complete", nticks: 6, tickangle: 0 };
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

export const titleOf = (field) => titled(fields.get(field).label, fields.get(field).unit);

export function drawScatter() {
  const frame = currentFrame();
  const sides = [[state.xField, state.xLog], [state.yField, state.yLog]];
  const reading = (row) => sides.map(([field]) => forPlotly(`${fields.get(field).label}: ${quantity(valueOf(frame, field, row), fields.get(field).unit)}`));
  const points = (rows) => ({
    mode: "markers",
    x: rows.map((row) => valueOf(frame, state.xField, row)),
    y: rows.map((row) => valueOf(frame, state.yField, row)),
    customdata: rows.map((row) => [state.frame, row]),
    hovertext: rows.map((row) => [`Halo ${row}`, ...reading(row)].join("<br>")),
    hoverinfo: "text",
  });
  const canPlace = (row) => sides.every(([field, isLog]) => Number.isFinite(valueOf(frame, field, row)) && (!isLog || valueOf(frame, field, row) > 0));
  const rows = filteredRows();
  const traces = [["Hosts", false], ["Subhalos", true]].map(([name, nested]) => {
    const some = rows.filter((row) => frame.columns.depth[row] > 0 === nested && canPlace(row));
    return { ...points(some), name, marker: { size: 6, opacity: 0.7, color: some.length ? colourOf(frame, some[0]) : "" } };
  });
  if (state.halo !== null) traces.push({ ...points([state.halo]), marker: RING, showlegend: false });
  const lacking = rows.filter((row) => !canPlace(row));
  const why = `no value${state.xLog || state.yLog ? ", or one that is not above 0 on a log axis" : ""}`;
  const among = lacking.includes(state.halo) ? ", the selected one among them," : "";
  byId("dropped").textContent = lacking.length ? `${number(lacking.length)} of ${number(rows.length)} halos${among} are not drawn: they have ${why}.` : "";
  const [x, y] = sides.map(([field, log]) => ({ title: titleOf(field), log, canZoom: true }));
  const hasMouse = window.matchMedia("(hover: hover)").matches; // a finger's drag must scroll the page
  chart("scatter", traces, x, y, { showlegend: true, dragmode: hasMouse && "zoom", uirevision: String(sides) });
}
