// The map's axes and its colour bars.
import { SPECIES_NAMES, number, powerOfTen, titled } from "./format.js";
import { fields } from "./data.js";
import { PLANES } from "./camera.js";
import { state } from "./state.js";
import { shade } from "./shading.js";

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

// The colours of the circles, in the map's upper left corner.
export function drawFieldBar(pen, box, { low, high, isLog, at }) {
  const [x, y, width] = [box.x + 8, box.y + 8, Math.min(box.w - 24, 260)];
  const { label, unit } = fields.get(state.colour);
  pen.fillStyle = "#000c";
  pen.fillRect(x - 4, y - 4, width + 8, 46);
  for (let k = 0; k < width; k++) {
    pen.fillStyle = at(k / width);
    pen.fillRect(x + k, y + 16, 1.5, 7);
  }
  Object.assign(pen, { fillStyle: "#e4e6eb", textAlign: "left" });
  pen.fillText(`Circles: ${titled(label, unit)}`, x, y + 6, width);
  pen.fillText(number(low), x, y + 33);
  pen.textAlign = "center";
  pen.fillText(isLog ? "log; grey: 0 or none" : "grey: none", x + width / 2, y + 33);
  pen.textAlign = "right";
  pen.fillText(number(high), x + width, y + 33);
}
