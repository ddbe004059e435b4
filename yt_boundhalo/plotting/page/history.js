// The selected branch through time: a field, its orbit and its merger tree.
import { byId } from "./format.js";
import { branchOf, branches, colourOf, data, hostOf, nearest, positionOf, progenitorsOf, valueOf } from "./data.js";
import { state } from "./state.js";
import { PLANES } from "./camera.js";
import { RING, chart, titleOf } from "./charts.js";

const MOST_BRANCHES = 14;
const TIME = { title: "Time (Gyr)" };
const nodeTime = ([f]) => data.frames[f].time;
const nodeMass = ([f, row]) => data.frames[f].columns.particle_mass[row];
const peakOf = (nodes) => Math.max(...nodes.map(nodeMass));

// A line through some nodes, and a ring on the one that is selected.
function path(nodes, x, y, size = () => 5) {
  const line = {
    x: nodes.map(x),
    y: nodes.map(y),
    customdata: nodes,
    mode: "lines+markers",
    line: { color: "#6b7383", width: 1 },
    marker: { size: nodes.map(size), color: nodes.map(([f, row]) => colourOf(data.frames[f], row)), opacity: 1, line: { width: 0 } },
    hovertemplate: "Halo %{customdata[1]} of snapshot %{customdata[0]}<extra></extra>",
  };
  const now = nodes.filter(([f, row]) => f === state.frame && row === state.halo);
  return [line, { x: now.map(x), y: now.map(y), mode: "markers", marker: { ...RING, size: now.map((node) => size(node) + 8) }, hoverinfo: "skip" }];
}

// About the host that it last had, or else through the box from where it began.
function drawOrbit(nodes) {
  const nested = nodes.findLast(([f, row]) => data.frames[f].columns.depth[row] > 0);
  const host = new Map(nested ? branches.get(branchOf([nested[0], hostOf(data.frames[nested[0]], nested[1])])) : []);
  const offset = (axis) => ([f, row]) => {
    const [frame, [f0, row0]] = [data.frames[f], nodes[0]];
    const origin = nested ? positionOf(frame, host.get(f))[axis] : (positionOf(data.frames[f0], row0)[axis] * frame.scale) / data.frames[f0].scale;
    return nearest(positionOf(frame, row)[axis] - origin, frame.period[axis]) / (nested ? 1 : frame.scale);
  };
  const [a, b] = PLANES[state.axis] ?? PLANES.z;
  const traces = path(nodes.filter(([f]) => !nested || host.has(f)), offset(a), offset(b));
  if (nested) traces.push({ x: [0], y: [0], mode: "markers", marker: { symbol: "cross-thin-open", size: 12, color: "#e4e6eb" }, hoverinfo: "skip" });
  const title = (axis) => `${"xyz"[axis]} (${nested || data.frames[0].redshift === null ? "proper" : "comoving"} kpc)`;
  byId("orbit-title").textContent = nested ? "Orbit about its host" : "Path from where it began";
  chart("orbit", traces, { title: title(a) }, { title: title(b), scaleanchor: "x" });
}

// The heaviest branches that end in this one, each in a column to the right of what it joins.
function drawTree(nodes) {
  const joining = (branch) => branch.flatMap((into) => progenitorsOf(into)
    .filter((node) => branchOf(node) !== branchOf(into))
    .map((node) => ({ nodes: branches.get(branchOf(node)), into })));
  const [kept, waiting] = [new Set(), joining(nodes)];
  while (waiting.length && kept.size < MOST_BRANCHES) {
    const heaviest = waiting.sort((p, q) => peakOf(p.nodes) - peakOf(q.nodes)).pop();
    kept.add(heaviest.nodes);
    waiting.push(...joining(heaviest.nodes));
  }
  const size = (node) => 2 + 8 * Math.min(nodeMass(node) / peakOf(nodes), 1) ** (1 / 3);
  const [traces, joins] = [[], { x: [], y: [], mode: "lines", line: { color: "#6b7383", width: 1 }, hoverinfo: "skip" }];
  const place = (branch) => {
    const column = traces.length / 2;
    traces.push(...path(branch, () => column, nodeTime, size));
    for (const other of joining(branch).filter((some) => kept.has(some.nodes))) {
      joins.x.push(traces.length / 2, column, null);
      joins.y.push(nodeTime(other.nodes.at(-1)), nodeTime(other.into), null);
      place(other.nodes);
    }
  };
  place(nodes);
  const count = (branch) => joining(branch).reduce((sum, other) => sum + count(other.nodes), 1);
  byId("branches").textContent = waiting.length ? `${kept.size + 1} of ${count(nodes)} branches` : "click a node";
  chart("tree", [joins, ...traces], { title: "Hosts are white", showticklabels: false, showgrid: false }, TIME);
}

export function drawHistory() {
  const nodes = branches.get(state.halo === null ? state.branch : branchOf([state.frame, state.halo])) ?? [];
  const value = ([f, row]) => valueOf(data.frames[f], state.pastField, row);
  const known = nodes.map(value).filter(Number.isFinite);
  const log = Math.min(...known) > 0 && Math.max(...known) > 10 * Math.min(...known);
  const traces = path(nodes, nodeTime, value);
  traces[0].hovertemplate = "Snapshot %{customdata[0]}: %{y:.3g}<extra></extra>";
  chart("growth", traces, TIME, { title: titleOf(state.pastField).replace(/^.{16,} \((.*)\)$/, "$1"), log });
  drawOrbit(nodes);
  drawTree(nodes);
}
