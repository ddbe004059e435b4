// The map's axes, its colour bar and its key.
import { SPECIES_NAMES, powerOfTen } from "./format.js";
import { isContaminated, labelOf } from "./data.js";
import { PLANES } from "./camera.js";
import { currentFrame, state } from "./state.js";
import { isHaloLit, shade } from "./shading.js";
import { DOT_COLOURS } from "./dots.js";
import { CONTAMINATED_COLOUR } from "./circles.js";

// Along an axis of the box they give coordinates, and otherwise distances from the middle.
export function drawAxes(pen, box) {
  const [unit, size] = [["Mpc", 1e3], ["kpc", 1], ["pc", 1e-3]].find(([, kpc]) => state.view.width > 2 * kpc) ?? ["pc", 1e-3];
  const rough = (90 * box.kpc) / size;
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((n) => n * decade >= 0.7 * rough);
  pen.fillStyle = "#a3aab6";
  (PLANES[state.axis] ?? [null, null]).forEach((axis, upright) => {
    const middle = axis === null ? 0 : state.view.centre[axis] / size;
    const half = ((upright ? box.h : box.w) * box.kpc) / size / 2;
    pen.save();
    pen.translate(...(upright ? [box.x, box.y + box.h / 2] : [box.x + box.w / 2, box.y + box.h]));
    pen.rotate(upright ? -Math.PI / 2 : 0);
    const out = upright ? -1 : 1;
    for (let k = Math.ceil((middle - 0.96 * half) / step); k * step < middle + 0.96 * half; k++) {
      const at = ((k * step - middle) * size) / box.kpc;
      pen.fillRect(at, 0, 1, 4 * out);
      pen.fillText(String(Number((k * step).toPrecision(10))), at, 14 * out);
    }
    pen.fillText(`${"xyz"[axis] ?? "offset"} (proper ${unit})`, 0, 31 * out);
    pen.restore();
  });
}

// Powers of ten, and steps between them where there would be fewer than two.
export function colourTicks({ low, high }) {
  const within = (factors) => {
    const ticks = [];
    for (let n = Math.floor(low); n <= high; n++) {
      for (const factor of factors) ticks.push({ at: n + Math.log10(factor), text: `${factor > 1 ? `${factor}×` : ""}${powerOfTen(n)}` });
    }
    return ticks.filter(({ at }) => at >= low && at <= high);
  };
  return [[1], [1, 3]].map(within).find((ticks) => ticks.length >= 2) ?? within([1, 2, 5]);
}

export function drawColourBar(pen, box, range) {
  const width = Math.min(box.w - 12, 420);
  for (let k = 0; k < width; k++) {
    pen.fillStyle = `rgb(${shade(k / width)})`;
    pen.fillRect(box.x + k, 17, 1.5, 7);
  }
  pen.fillStyle = "#a3aab6";
  for (const { at, text } of colourTicks(range)) {
    const x = box.x + (width * (at - range.low)) / (range.high - range.low);
    pen.fillRect(x, 24, 1, 3);
    pen.fillText(text, x, 35);
  }
  pen.textAlign = "left";
  pen.fillText(`${SPECIES_NAMES[state.species]}, projected density (M☉ per proper kpc²)`, box.x, 8, box.w);
}

// What the colours mean, in the map's lower left corner.
export function drawKey(pen, box, circles) {
  const lines = [];
  if (isHaloLit()) lines.push(["#e4e6eb", `In colour: the own particles of ${labelOf([state.frame, state.halo]).toLowerCase()}`]);
  if (state.smooth) lines.push(["#e4e6eb", "Subhalos' particles are left out"]);
  else if (state.tinted) lines.push(["#e4e6eb", "Each subhalo has a colour"]);
  if (state.kept) {
    const [label, snapshot] = [labelOf(state.kept.node).toLowerCase(), state.kept.node[0]];
    lines.push(["#e4e6eb", `${state.kept.points.length} of the particles that ${label} had in snapshot ${snapshot}:`]);
    lines.push([DOT_COLOURS.bound, "■ its own now"], [DOT_COLOURS.elsewhere, "■ not its own now"]);
  }
  const isMarked = ({ row }) => (state.circles || row === state.halo) && isContaminated(currentFrame(), row);
  if (circles.some(isMarked)) lines.push([CONTAMINATED_COLOUR, "Dashed: over 1% in the zoom's heavy particles"]);
  lines.reverse().forEach(([colour, text], k) => {
    const at = [box.x + 8, box.y + box.h - 12 - 16 * k, box.w - 16];
    Object.assign(pen, { textAlign: "left", strokeStyle: "#000", lineWidth: 3, lineJoin: "round", fillStyle: colour });
    pen.strokeText(text, ...at);
    pen.fillText(text, ...at);
  });
}
