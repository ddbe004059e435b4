// The map: density, dots, circles and scales, all on one canvas so that a PNG has them.
import { byId } from "./format.js";
import { state } from "./state.js";
import { picture } from "./shading.js";
import { dotsIn, drawDots } from "./dots.js";
import { drawCircles, targetsIn, withRoom } from "./circles.js";
import { drawAxes, drawColourBar, drawKey } from "./scales.js";

export const canvas = byId("map");
export const drawn = { targets: [], circles: [], dots: [], image: null, key: "" };
const EDGE = { left: 42, right: 4, top: 44, bottom: 40 };
const FONT = "12px system-ui, sans-serif";

// The plotting area in CSS pixels, and kpc for each.
export function area() {
  const w = canvas.clientWidth - EDGE.left - EDGE.right;
  const h = canvas.clientHeight - EDGE.top - EDGE.bottom;
  return { x: EDGE.left, y: EDGE.top, w, h, kpc: state.view.width / Math.min(w, h) };
}

export function drawMap() {
  const [box, ratio, pen] = [area(), window.devicePixelRatio, canvas.getContext("2d")];
  if (box.w < 10 || box.h < 10) return;
  [canvas.width, canvas.height] = [canvas.clientWidth * ratio, canvas.clientHeight * ratio];
  const slab = { centre: state.view.centre, basis: state.basis, halfDepth: (state.depth * state.view.width) / 2 };
  const { frame, halo, species, range, tinted, smooth, moving, kept } = state;
  const key = JSON.stringify([frame, halo, species, range, tinted, smooth, moving, !kept, slab, box]);
  if (key !== drawn.key) Object.assign(drawn, { key, image: picture(box, slab, drawn.image) });
  drawn.dots = dotsIn(slab);
  drawn.targets = targetsIn(box, slab);
  drawn.circles = withRoom(drawn.targets, box);

  pen.scale(ratio, ratio);
  Object.assign(pen, { fillStyle: "#111318", font: FONT, textAlign: "center", textBaseline: "middle" });
  pen.fillRect(0, 0, canvas.width, canvas.height);
  pen.save();
  pen.rect(box.x, box.y, box.w, box.h);
  pen.clip();
  const { sheet, width, height } = drawn.image;
  pen.drawImage(sheet, box.x + (box.w - width) / 2, box.y + (box.h - height) / 2, width, height);
  drawDots(pen, box, drawn.dots);
  drawCircles(pen, box, drawn.circles);
  pen.restore();
  drawAxes(pen, box);
  drawColourBar(pen, box, drawn.image);
  drawKey(pen, box, drawn.circles);
}
