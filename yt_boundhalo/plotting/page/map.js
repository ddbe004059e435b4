// The map: density, dots, circles and scales, all on one canvas so that a PNG has them.
import { state } from "./state.js";
import { area, canvas, currentSlab } from "./view.js";
import { picture } from "./shading.js";
import { dotsIn, drawDots } from "./dots.js";
import { drawCircles, fieldColours, targetsIn, withRoom } from "./circles.js";
import { drawAxes, drawColourBar, drawFieldBar } from "./scales.js";
import { drawKey, keyLines } from "./key.js";

export const drawn = { targets: [], circles: [], dots: [], lines: [], image: null, key: "" };
const FONT = "12px system-ui, sans-serif";

export function drawMap() {
  const [box, ratio, pen] = [area(), window.devicePixelRatio, canvas.getContext("2d")];
  if (box.w < 10 || box.h < 10) return;
  [canvas.width, canvas.height] = [canvas.clientWidth * ratio, canvas.clientHeight * ratio];
  const slab = currentSlab();
  const { frame, halo, species, floor, peak, tinted, smooth, moving, kept } = state;
  const key = JSON.stringify([frame, halo, species, floor, peak, tinted, smooth, moving, !kept, slab, box]);
  if (key !== drawn.key) Object.assign(drawn, { key, image: picture(box, slab, drawn.image) });
  drawn.dots = dotsIn(slab);
  drawn.targets = targetsIn(box, slab);
  drawn.circles = withRoom(drawn.targets, box);
  drawn.lines = keyLines(drawn.circles, drawn.image);
  const colours = state.colour && state.circles ? fieldColours() : null;

  pen.scale(ratio, ratio);
  Object.assign(pen, { fillStyle: "#111318", font: FONT, textAlign: "center", textBaseline: "middle" });
  pen.fillRect(0, 0, canvas.width, canvas.height);
  pen.save();
  pen.rect(box.x, box.y, box.w, box.h);
  pen.clip();
  const { sheet, width, height } = drawn.image;
  pen.drawImage(sheet, box.x + (box.w - width) / 2, box.y + (box.h - height) / 2, width, height);
  drawDots(pen, box, drawn.dots);
  drawCircles(pen, box, drawn.circles, colours);
  pen.restore();
  drawAxes(pen, box);
  drawColourBar(pen, box, drawn.image);
  if (colours) drawFieldBar(pen, box, colours);
  drawKey(pen, box, drawn.lines);
}
