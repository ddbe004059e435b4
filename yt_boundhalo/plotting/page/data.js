// The catalogs. Lengths are in proper kpc. A frame is one snapshot's, and a row one of its halos.
import { byId, element } from "./format.js";
import { split, unpack, unpackInPlace } from "./packing.js";

export const data = JSON.parse(byId("data").textContent);
export const isSeries = data.frames.length > 1;
const CONTAMINATED = 0.01; // the share of a halo's mass in a zoom's heavy particles that gets a mark

// The label and the unit of each field: the user's own, then the chief ones, then the rest.
const units = new Map(data.frames.flatMap((frame) => frame.names.map((name, k) => [name, frame.units[k]])));
export const labels = new Map(Object.entries(data.labels));
export const ownFields = [...new Set(data.frames.flatMap((frame) => frame.own))];
const fieldNames = [...ownFields, ...[...labels.keys()].filter((name) => units.has(name)), ...[...units.keys()].sort()];
export const fields = new Map(fieldNames.map((name) => [name, { label: labels.get(name) ?? name, unit: units.get(name) }]));

async function unpackFrame(frame) {
  await unpackInPlace(frame, { position: Float64Array, profiles: Float32Array, columns: Float32Array, spins: Int8Array });
  await unpackInPlace(frame.points, { steps: Int16Array, codes: Uint8Array });
  await unpackInPlace(frame.followed, { steps: Int16Array, owner: Int16Array, species: Uint8Array, isFair: Uint8Array });
  frame.columns = split(frame.columns, frame.names);
  frame.names.forEach((name, k) => {
    if (frame.factors[k] !== 1) frame.columns[name] = Float64Array.from(frame.columns[name], (value) => value * frame.factors[k]);
  });
  // `number` writes out whole numbers of this size, and only their first four digits are true.
  const cut = (value) => (Math.abs(value) >= 1e4 && Math.abs(value) < 1e7 ? Number(value.toPrecision(4)) : value);
  for (const name of frame.rounded) frame.columns[name] = frame.columns[name].map(cut);
  if (frame.links) frame.links = split(await unpack(frame.links, Float64Array), ["branch", "nextFrame", "nextRow"]);
  frame.scale = frame.redshift === null ? 1 : 1 / (1 + frame.redshift);
  let first = 0;
  frame.points.samples = frame.points.samples.map(([species, halo, count, x, y, z, step, widest, heaviest]) => {
    first += count;
    return { species, halo, first: first - count, count, centre: [x, y, z], step, widest, heaviest };
  });
}

export const valueOf = (frame, name, row) => frame.columns[name]?.[row] ?? NaN;
export const positionOf = (frame, row) => [...frame.position.subarray(3 * row, 3 * row + 3)];
export const isContaminated = (frame, row) => valueOf(frame, "contamination", row) > CONTAMINATED;
export const nearest = (offset, period) => (period ? offset - period * Math.round(offset / period) : offset);
export const colourOf = (frame, row) => data.colours[Math.min(frame.columns.depth[row], data.colours.length - 1)];

export function hostOf(frame, row) {
  const parent = frame.columns.parent_identifier[row];
  return parent < 0 ? row : hostOf(frame, parent);
}

export function spinOf(frame, row, species) {
  const first = 3 * (row * data.species.length + data.species.indexOf(species));
  return [...frame.spins.subarray(first, first + 3)];
}

// The edges of a halo's shells, each species' mass within them, and the radius of its tenth particle.
export function profileOf(frame, row) {
  const { shells, innermost } = data.profile;
  const outer = frame.columns.outer_radius[row];
  const edges = Array.from({ length: shells + 1 }, (_, k) => outer * innermost ** (1 - k / shells));
  const starts = data.species.map((_, s) => (row * data.species.length + s) * (shells + 2));
  const enclosed = starts.map((first) => [...frame.profiles.subarray(first, first + shells + 1)]);
  return { edges, enclosed, tenth: starts.map((first) => frame.profiles[first + shells + 1]) };
}

// Nodes are [frame, row]. Each branch lists its own, earliest first, and each node its progenitors.
export const branches = new Map();
const progenitors = new Map();
const listAt = (map, key) => map.get(key) ?? map.set(key, []).get(key);
export const progenitorsOf = (node) => progenitors.get(String(node)) ?? [];
export const branchOf = ([f, row]) => data.frames[f].links.branch[row];

export function descendantOf([f, row]) {
  const { nextFrame, nextRow } = data.frames[f].links;
  return nextRow[row] < data.frames[nextFrame[row]]?.count ? [nextFrame[row], nextRow[row]] : null;
}

// A number that an object keeps through a series: its track's, or without tracking its branch's.
export function identityOf([f, row]) {
  if (!isSeries) return { kind: "Halo", number: row };
  const [last, lastRow] = branches.get(branchOf([f, row])).at(-1);
  const track = valueOf(data.frames[last], "track_identifier", lastRow);
  return track >= 0 ? { kind: "Track", number: track } : { kind: "Branch", number: branchOf([f, row]) };
}

export const labelOf = (node) => Object.values(identityOf(node)).join(" ");

export async function loadData() {
  await Promise.all(data.frames.map(unpackFrame));
  element("script", new TextDecoder().decode(await unpack(data.plotly, Uint8Array)), document.head);
  data.frames.forEach((frame, f) => {
    for (let row = 0; isSeries && row < frame.count; row++) {
      listAt(branches, branchOf([f, row])).push([f, row]);
      const later = descendantOf([f, row]);
      if (later) listAt(progenitors, String(later)).push([f, row]);
    }
  });
}
