// What is shown. Every panel listens here, and the address keeps a copy.
import { branchOf, branches, data, descendantOf, hostOf, isSeries, nearest, positionOf, spinOf, valueOf } from "./data.js";
import { VIEWS, basisFor, fromBasis, inBasis, offsetOf } from "./camera.js";

export const state = {
  frame: data.frames.length - 1,
  halo: 0, // a row of that frame, or null while the followed branch is absent
  branch: null,
  species: data.species[0],
  axis: "z", // one of VIEWS, or null once the view has been turned
  basis: basisFor("z"),
  depth: 1, // of the slab that is shown, in widths of the view
  range: { floor: 0, peak: 0 }, // decades that are added to the ends of the colour bar
  tinted: false, // whether each subhalo has a colour
  smooth: false, // whether subhalos' particles are left out
  circles: true,
  kept: null, // the followed particles that stay lit, and whose they were
  moving: false, // the map is coarser meanwhile
  earlier: [], // the nodes that were selected before, with their views
  view: { ...data.frames.at(-1).view },
  filter: { kind: "all", field: "particle_mass", low: -Infinity, high: Infinity },
};
export const currentFrame = () => data.frames[state.frame];

const listeners = [];
export const listen = (keys, listener) => listeners.push([keys, listener]);

export function update(change) {
  Object.assign(state, change);
  for (const [keys, listener] of listeners) if (keys.some((key) => key in change)) listener();
}

export function viewOf(frame, row) {
  return { centre: positionOf(frame, row), width: 2.5 * frame.columns.virial_radius[row] };
}

// Look from a new direction. The selected halo stays where it is on the screen, if it is there.
export function look(basis, axis = null) {
  const frame = currentFrame();
  const pivot = state.halo === null ? state.view.centre : positionOf(frame, state.halo);
  const [x, y, z] = inBasis(offsetOf(state.view.centre, pivot, frame.period), state.basis);
  const isInView = Math.max(Math.abs(x), Math.abs(y)) < 0.6 * state.view.width;
  const centre = isInView ? fromBasis([x, y, z], basis).map((step, k) => pivot[k] + step) : state.view.centre;
  update({ basis, axis, view: { ...state.view, centre } });
}

function basisAlong(axis, frame, halo, species) {
  return basisFor(axis, halo === null ? [0, 0, 1] : spinOf(frame, halo, species));
}

export const lookAlong = (axis) => look(basisAlong(axis, currentFrame(), state.halo, state.species), axis);

// The same comoving view in another frame, moved along with the halo that is followed. It widens if
// the halo would outgrow it.
function carried(f, halo) {
  const [from, to] = [currentFrame(), data.frames[f]];
  const grow = to.scale / from.scale;
  const width = state.view.width * grow;
  if (halo === null || state.halo === null || state.view.width > 0.9 * from.view.width) {
    return { centre: state.view.centre.map((x) => x * grow), width };
  }
  const [was, is] = [positionOf(from, state.halo), positionOf(to, halo)];
  const fitted = state.view.width >= 2 * from.columns.virial_radius[state.halo];
  const least = fitted ? 2.2 * to.columns.virial_radius[halo] : 0;
  return { centre: is.map((x, k) => x + grow * nearest(state.view.centre[k] - was[k], from.period[k])), width: Math.max(width, least) };
}

export function select(halo, f = state.frame) {
  if (halo === state.halo && f === state.frame) return;
  const moved = f === state.frame ? {} : { frame: f, view: carried(f, halo) };
  const earlier = [...state.earlier, { frame: state.frame, halo: state.halo, branch: state.branch, view: state.view }];
  const axis = state.axis?.length === 1 ? state.axis : null; // face-on was the last halo's
  writeAddress("pushState");
  update({ halo, branch: isSeries ? branchOf([f, halo]) : null, earlier, axis, ...moved });
}

export function back() {
  if (state.earlier.length) update({ ...state.earlier.at(-1), earlier: state.earlier.slice(0, -1) });
}

// Have the selected halo's particles stay lit in every frame, or no longer.
export function keepLit(isWanted) {
  const { owner } = currentFrame().followed;
  const points = [...owner.keys()].filter((k) => owner[k] === state.halo);
  update({ kept: isWanted && state.halo !== null ? { points, node: [state.frame, state.halo] } : null });
}

// Follow the selected branch to a frame, and after its end whatever it merged into.
export function travel(f) {
  let nodes = branches.get(state.branch) ?? [];
  while (nodes.length && nodes.at(-1)[0] < f) {
    const later = descendantOf(nodes.at(-1));
    nodes = later && later[0] <= f ? branches.get(branchOf(later)) : [];
  }
  const halo = nodes.find((node) => node[0] === f)?.[1] ?? null;
  update({ frame: f, halo, view: carried(f, halo) });
}

export function filteredRows() {
  const frame = currentFrame();
  const { kind, field, low, high } = state.filter;
  const host = state.halo === null ? -1 : hostOf(frame, state.halo);
  const unlimited = low === -Infinity && high === Infinity;
  const isKind = {
    all: () => true,
    hosts: (row) => frame.columns.depth[row] === 0,
    subhalos: (row) => frame.columns.depth[row] > 0,
    family: (row) => hostOf(frame, row) === host,
  }[kind];
  const within = (value) => unlimited || (value >= low && value <= high);
  return Array.from({ length: frame.count }, (_, row) => row).filter((row) => isKind(row) && within(valueOf(frame, field, row)));
}

// "pushState" keeps the present address for the browser's Back.
export function writeAddress(how = "replaceState") {
  const words = new URLSearchParams({ species: state.species, axis: state.axis ?? "z" });
  if (state.halo !== null) words.set("halo", state.halo);
  if (isSeries) words.set("snapshot", state.frame);
  try {
    history.replaceState(null, "", `#${words}`);
    history[how](null, "", `#${words}`);
  } catch {
    // a notebook's frame has no address
  }
}

export function readAddress() {
  const words = new URLSearchParams(location.hash.slice(1));
  const whole = (name, count) => (/^\d+$/.test(words.get(name)) && words.get(name) < count ? Number(words.get(name)) : null);
  const f = whole("snapshot", data.frames.length) ?? data.frames.length - 1;
  const frame = data.frames[f];
  const linked = whole("halo", frame.count);
  const halo = linked ?? (frame.count ? 0 : null);
  const species = data.species.includes(words.get("species")) ? words.get("species") : data.species[0];
  const axis = VIEWS.includes(words.get("axis")) ? words.get("axis") : "z";
  update({
    frame: f,
    halo,
    branch: isSeries && halo !== null ? branchOf([f, halo]) : null,
    species,
    axis,
    basis: basisAlong(axis, frame, halo, species),
    view: linked === null ? { ...frame.view } : viewOf(frame, linked),
  });
}
