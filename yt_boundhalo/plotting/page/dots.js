// Single particles on the map: a small halo's own, and those that stay lit through time.
import { branchOf, isSeries } from "./data.js";
import { currentFrame, state } from "./state.js";
import { eachPoint } from "./density.js";

const MOST_DOTS = 5000; // a halo with more shows its shape well enough as a density
const ABSENT = -2;
export const DOT_COLOURS = { own: "#fff6c8", bound: "#ffd84d", elsewhere: "#4fd8ff" };

// Each dot is { x, y, kind }, in kpc from the middle of the view.
export function dotsIn(slab) {
  const frame = currentFrame();
  const dots = [];
  if (isSeries && state.kept) {
    const { middle, step, steps, owner } = frame.followed;
    const isKept = new Set(state.kept.points);
    const branch = branchOf(state.kept.node);
    const kindOf = (row) => (row >= 0 && branchOf([state.frame, row]) === branch ? "bound" : "elsewhere");
    eachPoint(frame, steps, { centre: middle, step, first: 0, count: owner.length }, 1, slab, (k, x, y) => {
      if (isKept.has(k) && owner[k] !== ABSENT) dots.push({ x, y, kind: kindOf(owner[k]) });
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
