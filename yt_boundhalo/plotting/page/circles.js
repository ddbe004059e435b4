// The circles around halos. They appear as there is room for them.
import { PICKED } from "./format.js";
import { colourOf, isContaminated, labelOf, positionOf, valueOf } from "./data.js";
import { inBasis, offsetOf } from "./camera.js";
import { currentFrame, filteredRows, state } from "./state.js";

const LEAST_RADIUS = 3.5; // pixels, so that any halo can be clicked
const PIXELS_FOR_EACH = 7000;
const NO_VALUE = "#777";
export const CONTAMINATED_COLOUR = "#ff7b72";

// Every halo within the slab and the view, largest first, and then the selected one wherever it is.
export function targetsIn(box, slab) {
  const frame = currentFrame();
  const circle = (row) => {
    const [x, y, z] = inBasis(offsetOf(positionOf(frame, row), slab.centre, frame.period), slab.basis);
    const size = frame.columns.virial_radius[row];
    return { row, size, z, x: box.x + box.w / 2 + x / box.kpc, y: box.y + box.h / 2 - y / box.kpc, r: Math.max(size / box.kpc, LEAST_RADIUS) };
  };
  const isInView = ({ x, y, z, r }) => Math.abs(z) <= slab.halfDepth && x + r > box.x && x - r < box.x + box.w && y + r > box.y && y - r < box.y + box.h;
  // A speck would hide its host from a click, so a subhalo waits until it is large enough.
  const isLegible = (c) => c.r > LEAST_RADIUS || frame.columns.depth[c.row] === 0 || state.kind === "subhalos";
  const others = filteredRows().filter((row) => row !== state.halo).map(circle).filter((c) => isInView(c) && isLegible(c));
  return [...others.sort((p, q) => q.size - p.size), ...(state.halo === null ? [] : [circle(state.halo)])];
}

// Those that are drawn: not too many, and none that would tangle with a larger one of about its size.
export function withRoom(targets, box) {
  const kept = [];
  const tangles = (c) => kept.some((other) => other.r < 2.5 * c.r && Math.hypot(other.x - c.x, other.y - c.y) < other.r + 0.5 * c.r);
  for (const c of targets) {
    if (c.row === state.halo || (kept.length < (box.w * box.h) / PIXELS_FOR_EACH && !tangles(c))) kept.push(c);
  }
  return kept;
}

// What a click at a pixel means: of the circles around it, the one whose centre is nearest. A halo
// that has no circle counts only at its very centre, or where there is no circle at all.
export function targetAt(x, y, targets, circles) {
  const distance = (c) => Math.hypot(c.x - x, c.y - y);
  const isDrawn = (c) => !state.circles || circles.includes(c);
  const around = targets.filter((c) => distance(c) <= c.r + 1);
  const seen = around.filter((c) => isDrawn(c) || distance(c) <= LEAST_RADIUS);
  const score = (c) => distance(c) + (isDrawn(c) ? 0 : 3 * LEAST_RADIUS);
  return (seen.length ? seen : around).sort((p, q) => score(p) - score(q) || p.size - q.size)[0];
}

// The scale of the field that colours the circles. It is logarithmic if the values span a decade.
export function fieldColours() {
  const values = filteredRows().map((row) => valueOf(currentFrame(), state.colour, row)).filter(Number.isFinite).sort((a, b) => a - b);
  const least = values.find((value) => value > 0);
  const isLog = values[0] >= 0 && values.at(-1) > 10 * least;
  const [low, high] = [isLog ? least : values[0], values.at(-1)];
  const scaled = isLog ? Math.log : (value) => value;
  const at = (share) => `hsl(${220 - 220 * share} 90% 62%)`;
  const of = (value) => (value >= low && value <= high ? at((scaled(value) - scaled(low)) / (scaled(high) - scaled(low)) || 0) : NO_VALUE);
  return { low, high, isLog, at, of };
}

function drawLabel(pen, box, { row, x, y, r }) {
  if (x + r < box.x || x - r > box.x + box.w || y + r < box.y || y - r > box.y + box.h) return;
  const at = [Math.min(Math.max(x, box.x + 44), box.x + box.w - 44), Math.max(y - r - 9, box.y + 12)];
  Object.assign(pen, { strokeStyle: "#000", lineWidth: 3, fillStyle: PICKED, font: "bold 13px system-ui, sans-serif" });
  pen.strokeText(labelOf([state.frame, row]), ...at);
  pen.fillText(labelOf([state.frame, row]), ...at);
}

export function drawCircles(pen, box, circles, colours) {
  const frame = currentFrame();
  for (const circle of circles) {
    const isPicked = circle.row === state.halo;
    const isCoarse = isContaminated(frame, circle.row);
    if (!isPicked && !state.circles) continue;
    const usual = isPicked ? PICKED : isCoarse ? CONTAMINATED_COLOUR : colourOf(frame, circle.row);
    pen.globalAlpha = isPicked || colours ? 1 : isCoarse ? 0.7 : 0.45;
    pen.strokeStyle = colours ? colours.of(valueOf(frame, state.colour, circle.row)) : usual;
    pen.lineWidth = (isPicked ? 1.6 : 0.9) * (colours ? 1.8 : 1);
    pen.setLineDash(isCoarse ? [4, 3] : []);
    pen.beginPath();
    pen.arc(circle.x, circle.y, circle.r, 0, 2 * Math.PI);
    pen.stroke();
    pen.setLineDash([]);
    if (isPicked) drawLabel(pen, box, circle);
  }
  pen.globalAlpha = 1;
}
