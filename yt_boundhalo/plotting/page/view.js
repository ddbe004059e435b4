// The view follows the selected halo. A new selection or a step in time leaves that halo on the map,
// and while it is there the slab is centred on it. Only panning and zooming can take it off.
import { byId } from "./format.js";
import { data, nearest, positionOf, spinOf } from "./data.js";
import { basisFor, fromBasis, inBasis, offsetOf } from "./camera.js";
import { currentFrame, state, update } from "./state.js";

export const canvas = byId("map");
const EDGE = { left: 42, right: 4, top: 44, bottom: 40 };

// The plotting area in CSS pixels, and kpc for each.
export function area(view = state.view) {
  const w = canvas.clientWidth - EDGE.left - EDGE.right;
  const h = canvas.clientHeight - EDGE.top - EDGE.bottom;
  return { x: EDGE.left, y: EDGE.top, w, h, kpc: view.width / Math.min(w, h) };
}

// A halo's place right of, above and in front of the middle of a view, in kpc.
const placeIn = (view, basis, frame, row) => inBasis(offsetOf(positionOf(frame, row), view.centre, frame.period), basis);

export function isOnMap(view, basis, frame, row) {
  const [[x, y], box] = [placeIn(view, basis, frame, row), area(view)];
  return Math.abs(x) <= (box.w * box.kpc) / 2 && Math.abs(y) <= (box.h * box.kpc) / 2;
}

export const isSelectionOnMap = () => state.halo !== null && isOnMap(state.view, state.basis, currentFrame(), state.halo);

// The middle of a view, moved along the line of sight until a halo is within some `slack` of it.
export function levelWith(view, row, slack = 0) {
  const z = placeIn(view, state.basis, currentFrame(), row)[2];
  const step = fromBasis([0, 0, Math.sign(z) * Math.max(Math.abs(z) - slack, 0)], state.basis);
  return view.centre.map((x, k) => x + step[k]);
}

// An overview's slab moves no more than it must, so that it keeps all the halos.
export function currentSlab() {
  const isEndless = state.depth >= Number(byId("depth").max);
  const halfDepth = isEndless ? Infinity : (2 ** state.depth * state.view.width) / 2;
  const slack = state.view.isOverview && state.depth >= 0 ? 0.9 * halfDepth : 0;
  const centre = isSelectionOnMap() ? levelWith(state.view, state.halo, slack) : state.view.centre;
  return { centre, basis: state.basis, halfDepth };
}

export const overviewOf = (frame) => ({ ...frame.view, isOverview: true });
export const viewOf = (frame, row) => ({ centre: positionOf(frame, row), width: 2.5 * frame.columns.virial_radius[row] });
export const overview = () => update({ view: overviewOf(currentFrame()) });
export const approach = () => state.halo !== null && update({ view: viewOf(currentFrame(), state.halo) });

// Face-on and edge-on go by the halo's spin in this frame.
export const basisAlong = (axis, frame, halo, species) => basisFor(axis, halo === null ? [0, 0, 1] : spinOf(frame, halo, species));

// Look from a new direction. The selected halo stays where it is on the screen, if it is there.
export function look(basis, axis = null) {
  const frame = currentFrame();
  const isWholeBox = state.view.isOverview && axis?.length === 1 && (!isSelectionOnMap() || isOnMap(frame.view, basis, frame, state.halo));
  if (isWholeBox) return update({ basis, axis, view: overviewOf(frame) });
  if (!isSelectionOnMap()) return update({ basis, axis });
  const [x, y] = placeIn(state.view, state.basis, frame, state.halo);
  const step = fromBasis([x, y, 0], basis);
  return update({ basis, axis, view: { width: state.view.width, centre: positionOf(frame, state.halo).map((at, k) => at - step[k]) } });
}

export const lookAlong = (axis) => look(basisAlong(axis, currentFrame(), state.halo, state.species), axis);

// The same comoving view in another frame, moved along with the halo. It widens if the halo would
// outgrow it. An overview stays one, since each frame's holds that frame's halos.
function carried(to, halo) {
  const [from, { centre, width, isOverview }] = [currentFrame(), state.view];
  if (isOverview) return overviewOf(to);
  const grow = to.scale / from.scale;
  if (halo === null || state.halo === null) return { centre: centre.map((x) => x * grow), width: width * grow };
  const [was, is] = [positionOf(from, state.halo), positionOf(to, halo)];
  const least = width >= 2 * from.columns.virial_radius[state.halo] ? 2.2 * to.columns.virial_radius[halo] : 0;
  return { centre: is.map((x, k) => x + grow * nearest(centre[k] - was[k], from.period[k])), width: Math.max(width * grow, least) };
}

// The change of state that shows a halo, or none, of a frame.
export function showing(f, halo) {
  const frame = data.frames[f];
  const isSpun = state.axis?.endsWith("-on");
  const axis = isSpun && halo === null ? null : state.axis;
  const basis = isSpun && halo !== null ? basisAlong(axis, frame, halo, state.species) : state.basis;
  const view = f === state.frame ? state.view : carried(frame, halo);
  const isLost = halo !== null && !isOnMap(view, basis, frame, halo);
  return { frame: f, halo, axis, basis, view: isLost ? { centre: positionOf(frame, halo), width: view.width } : view };
}
