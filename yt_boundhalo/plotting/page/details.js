// The selected halo: its relatives, its fields and its profiles.
import { SPECIES_NAMES, byId, element, number, quantity } from "./format.js";
import { data, descendantOf, fields, isContaminated, isSeries, labelOf, labels, ownFields, positionOf, profileOf, progenitorsOf, valueOf } from "./data.js";
import { currentFrame, state } from "./state.js";
import { absenceOf } from "./fate.js";
import { select } from "./selection.js";
import { chart } from "./charts.js";

const MOST_RELATIVES = 6;
const DULL_IF_ZERO = ["contamination", "host_distance", "star_formation_rate"];
const LINES = { dark: "#f0768f", gas: "#4cc3b4", stars: "#f0c06e" };
const massOf = ([f, row]) => data.frames[f].columns.particle_mass[row];

function drawRelatives(frame, row) {
  const parents = frame.columns.parent_identifier;
  const here = (other) => [state.frame, other];
  const groups = [
    ["Parent", parents[row] < 0 ? [] : [here(parents[row])]],
    ["Subhalos", [...parents.keys()].filter((other) => parents[other] === row).map(here)],
  ];
  if (isSeries) groups.push(["Progenitors", [...progenitorsOf(here(row))]], ["Descendant", [descendantOf(here(row))].filter(Boolean)]);
  for (const [label, nodes] of groups.filter(([, some]) => some.length)) {
    const line = element("div", "", byId("relatives"));
    element("span", `${label} `, line).className = "note";
    for (const [f, other] of nodes.sort((a, b) => massOf(b) - massOf(a)).slice(0, MOST_RELATIVES)) {
      element("button", other, line).onclick = () => select(other, f);
    }
    if (nodes.length > MOST_RELATIVES) element("span", ` and ${nodes.length - MOST_RELATIVES} more`, line).className = "note";
  }
}

function drawFacts(frame, row) {
  const place = positionOf(frame, row).map((x) => Number(x.toPrecision(6))).join(", ");
  const facts = [...fields].filter(([name]) => {
    const value = valueOf(frame, name, row);
    return ownFields.includes(name) || (labels.has(name) && Number.isFinite(value) && (value !== 0 || !DULL_IF_ZERO.includes(name)));
  });
  const lines = facts.map(([name, { label, unit }]) => [label, quantity(valueOf(frame, name, row), unit)]);
  for (const [label, text] of [["Position x, y, z", `${place} proper kpc`], ...lines]) {
    const line = element("div", "", byId("facts"));
    element("dt", label, line);
    element("dd", text, line);
  }
}

// Shells are joined until each holds a few particles, or the curves would be all noise.
function drawProfiles(frame, row) {
  const { edges, enclosed, tenth } = row === null ? { edges: [], enclosed: [], tenth: [] } : profileOf(frame, row);
  const least = (8 * valueOf(frame, "own_mass", row)) / valueOf(frame, "particle_number", row);
  const style = (name) => ({
    name: SPECIES_NAMES[name],
    mode: "lines",
    line: { color: LINES[name], width: name === state.species ? 2.5 : 1 },
    hovertemplate: "%{x:.3g} kpc: %{y:.3g}",
  });
  // A curve starts at its tenth particle and beyond the softening, or one particle would make a spike.
  const speeds = (mass, innermost) => {
    const kept = [...edges.keys()].filter((k) => edges[k] >= Math.max(innermost, frame.softening));
    return { x: kept.map((k) => edges[k]), y: kept.map((k) => Math.sqrt((data.gravity * mass[k]) / edges[k])) };
  };
  const densities = enclosed.map((mass, s) => {
    const curve = { ...style(data.species[s]), mode: "lines+markers", marker: { size: 4 }, x: [], y: [] };
    for (let inner = 0, outer = 1; outer < edges.length; outer++) {
      if (mass[outer] - mass[inner] < (s ? least / 4 : least)) continue;
      const volume = edges[outer] ** 3 - edges[inner] ** 3;
      curve.x.push(Math.sqrt(Math.max(edges[inner], edges[outer] / 3) * edges[outer]));
      curve.y.push((mass[outer] - mass[inner]) / ((4 / 3) * Math.PI * volume));
      inner = outer;
    }
    return curve;
  });
  const curves = enclosed.map((mass, s) => ({ ...style(data.species[s]), ...speeds(mass, tenth[s]), showlegend: false }));
  if (enclosed.length > 1) {
    const total = edges.map((_, k) => enclosed.reduce((sum, mass) => sum + mass[k], 0));
    curves.push({ ...style("dark"), ...speeds(total, Math.min(...tenth)), name: "All species", line: { color: "#e4e6eb", width: 1, dash: "dot" } });
  }
  const [radius, legend] = [{ title: "Radius (proper kpc)", log: true }, { showlegend: enclosed.length > 1 }];
  chart("density", densities, radius, { title: "Density (M☉/kpc³)", log: true }, legend);
  chart("rotation", curves, radius, { title: "Circular velocity (km/s)", rangemode: "tozero" }, legend);
}

// Say what became of the followed halo, and offer the way back to it.
function drawAbsence() {
  const absence = absenceOf(state.branch, state.frame);
  byId("absence").hidden = !absence;
  if (!absence) return;
  const [f, row] = absence.node;
  byId("why").textContent = absence.text;
  Object.assign(byId("return"), { textContent: `Go to it in snapshot ${f}`, onclick: () => select(row, f) });
}

export function drawDetails() {
  const [frame, row] = [currentFrame(), state.halo];
  const focused = byId("relatives").contains(document.activeElement);
  for (const id of ["relatives", "facts"]) byId(id).replaceChildren();
  byId("copy").disabled = byId("approach").disabled = row === null;
  byId("python").value = row === null ? "" : `import yt_boundhalo; halo = ${frame.python}.halo(${row})`;
  byId("copy").textContent = "Copy Python";
  drawProfiles(frame, row);
  drawAbsence();
  if (row === null) {
    byId("name").textContent = frame.count ? "No halo is selected in this snapshot" : "This catalog has no halos";
    return;
  }
  const parent = frame.columns.parent_identifier[row];
  const notes = [isSeries && labelOf([state.frame, row]).toLowerCase(), isContaminated(frame, row) && "⚠ contaminated"];
  const kind = parent < 0 ? "a host" : `a subhalo of ${number(parent)}`;
  byId("name").textContent = [`Halo ${row}, ${kind}`, ...notes.filter(Boolean)].join(" · ");
  drawRelatives(frame, row);
  drawFacts(frame, row);
  if (focused) byId("relatives").querySelector("button")?.focus();
}

export async function copyPython() {
  byId("python").select();
  const done = await navigator.clipboard?.writeText(byId("python").value).then(() => true, () => false);
  byId("copy").textContent = done || document.execCommand("copy") ? "Copied" : "Press Ctrl-C";
}
