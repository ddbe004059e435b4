// Single particles on the map: a small halo's own, and those that stay lit through time.
import { branchOf, data } from "./data.js";
import { currentFrame, state } from "./state.js";
import { eachPoint } from "./density.js";

const MOST_DOTS = 5000; // a halo with more shows its shape well enough as a density
const ABSENT = -2;
export const DOT_COLOURS = { own: "#fff6c8", bound: "#ffd84d", elsewhere: "#4fd8ff" };

// A fair sample of the kept node's particles of the species that is shown. Each is now "bound" to the
// same branch, or "elsewhere", or "gone": of another species, or not in the snapshot.
export function keptSample() {
  const [then, now] = [data.frames[state.kept[0]].followed, currentFrame().followed];
  const [branch, species] = [branchOf(state.kept), data.followedSpecies.indexOf(state.species)];
  const kindOf = (k) => {
    if (now.owner[k] === ABSENT || now.species[k] !== species) return "gone";
    return now.owner[k] >= 0 && branchOf([state.frame, now.owner[k]]) === branch ? "bound" : "elsewhere";
  };
  const places = [...then.owner.keys()].filter((k) => then.owner[k] === state.kept[1] && then.species[k] === species && then.isFair[k]);
  return new Map(places.map((k) => [k, kindOf(k)]));
}

// Each dot is { x, y, kind }, in kpc from the middle of the view.
export function dotsIn(slab) {
  const frame = currentFrame();
  const dots = [];
  if (state.kept) {
    const { middle, step, steps, owner } = frame.followed;
    const kinds = keptSample();
    eachPoint(frame, steps, { centre: middle, step, first: 0, count: owner.length }, 1, slab, (k, x, y) => {
      if (kinds.has(k) && kinds.get(k) !== "gone") dots.push({ x, y, kind: kinds.get(k) });
    });
    return dots;
  }
  const own = frame.points.samples.find(({ species, halo }) => species === state.species && halo === state.halo);
  const isWhole = own?.count <= MOST_DOTS && frame.columns.particle_number[state.halo] <= 4 * MOST_DOTS;
  if (isWhole && !state.smooth) eachPoint(frame, frame.points.steps, own, 1, slab, (k, x, y) => dots.push({ x, y, kind: "own" }));
  return dots;
}

export function drawDots(pen, box, dots) {
  const side = state.kept ? 2.6 : dots.length < 600 ? 2 : 1.3;
  pen.globalAlpha = state.kept ? 0.95 : 0.65;
  for (const [name, colour] of Object.entries(DOT_COLOURS).reverse()) {
    pen.fillStyle = colour;
    for (const { x, y, kind } of dots) {
      if (kind === name) pen.fillRect(box.x + (box.w - side) / 2 + x / box.kpc, box.y + (box.h - side) / 2 - y / box.kpc, side, side);
    }
  }
  pen.globalAlpha = 1;
}
