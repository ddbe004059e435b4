// What is shown. Every panel listens here, and the address keeps a copy.
import { data, fields, hostOf, valueOf } from "./data.js";
import { parseNumber } from "./format.js";
import { basisFor } from "./camera.js";

// The opening value of each setting that has a control. The control's id is the setting's name.
export const SETTINGS = {
  tinted: false, // whether each subhalo has a colour
  smooth: false, // whether subhalos' particles are left out
  circles: true,
  colour: "", // the field that colours the circles, if any does
  depth: 0, // of the slab that is shown: log2 of it in widths of the view
  floor: 0, // decades that are added to the lower end of the colour bar
  peak: 0, // and to the upper end
  kind: "all", // the filter: which halos, and a range of one field, as it was typed
  limit: "particle_mass",
  low: "",
  high: "",
  xField: "particle_mass",
  yField: fields.has("own_stellar_mass") ? "own_stellar_mass" : "vmax",
  xLog: true,
  yLog: true,
  pastField: "particle_mass",
};
export const FILTER = ["kind", "limit", "low", "high"];

export const state = {
  ...SETTINGS,
  frame: data.frames.length - 1,
  halo: null, // a row of that frame, or null while the followed branch is absent
  branch: null, // the one that is followed through time
  species: data.species[0],
  axis: "z", // one of VIEWS, or null once the view has been turned
  basis: basisFor("z"),
  view: { ...data.frames.at(-1).view, isOverview: true },
  kept: null, // the node whose particles stay lit
  order: { by: "particle_mass", falling: true }, // of the table
  moving: false, // the map is coarser meanwhile
};
export const currentFrame = () => data.frames[state.frame];

const listeners = [];
export const listen = (keys, listener) => listeners.push([keys, listener]);

export function update(change) {
  Object.assign(state, change);
  for (const [keys, listener] of listeners) if (keys.some((key) => key in change)) listener();
}

export function filteredRows() {
  const frame = currentFrame();
  const [low, high] = [state.low, state.high].map(parseNumber); // NaN sets no limit
  const host = state.halo === null ? -1 : hostOf(frame, state.halo);
  const isKind = {
    all: () => true,
    hosts: (row) => frame.columns.depth[row] === 0,
    subhalos: (row) => frame.columns.depth[row] > 0,
    family: (row) => hostOf(frame, row) === host,
  }[state.kind];
  const isWithin = (value) => (Number.isNaN(low) || value >= low) && (Number.isNaN(high) || value <= high);
  return Array.from({ length: frame.count }, (_, row) => row).filter((row) => isKind(row) && isWithin(valueOf(frame, state.limit, row)));
}
