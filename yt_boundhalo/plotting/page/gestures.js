// Pointing at the map, and its keys.
import { byId, quantity } from "./format.js";
import { labelOf } from "./data.js";
import { fromBasis, turned } from "./camera.js";
import { currentFrame, filteredRows, listen, state, update } from "./state.js";
import { approach, area, canvas, isSelectionOnMap, levelWith, look, overview } from "./view.js";
import { back, select } from "./selection.js";
import { targetAt } from "./circles.js";
import { drawn } from "./map.js";

const RADIANS_PER_PIXEL = 0.008;
const KEY_STEP = 60; // pixels
const REST = 150; // milliseconds without a move, after which the map is drawn in full
const pointers = new Map();
let dragged = 0;
let resting = null;
let aim = null; // the halo that the wheel zooms in on. The slab goes to it if the selected one leaves

function keepMoving() {
  clearTimeout(resting);
  resting = setTimeout(() => update({ moving: false }), REST);
  state.moving = true;
}

const turn = (dx, dy) => look(turned(state.basis, dx * RADIANS_PER_PIXEL, dy * RADIANS_PER_PIXEL));

function circleAt(x, y) {
  const box = area();
  if (x < box.x || y < box.y || y > box.y + box.h) return undefined;
  return targetAt(x, y, drawn.targets, drawn.circles);
}

// Move by some pixels, and widen by a factor about a pixel.
function move(dx, dy, factor = 1, about = null) {
  const box = area();
  const whole = currentFrame().view.width;
  const width = Math.min(Math.max(state.view.width * factor, 1e-6 * whole), 2 * Math.max(whole, ...currentFrame().period));
  const kept = 1 - width / state.view.width;
  const [x, y] = about ? [about[0] - box.x - box.w / 2, about[1] - box.y - box.h / 2] : [0, 0];
  const shift = fromBasis([(dx + kept * x) * box.kpc, -(dy + kept * y) * box.kpc, 0], state.basis);
  const middle = isSelectionOnMap() ? levelWith(state.view, state.halo) : state.view.centre;
  const view = { centre: middle.map((value, k) => value + shift[k]), width };
  update({ view: about && aim !== null ? { centre: levelWith(view, aim), width } : view });
}

// The tip sits at the top or the bottom of the map, whichever is farther from the halo.
function showTip(circle) {
  const [tip, box] = [byId("tip"), area()];
  tip.hidden = !circle;
  canvas.style.cursor = circle ? "pointer" : "grab";
  if (!circle) return;
  tip.textContent = `${labelOf([state.frame, circle.row])}: ${quantity(currentFrame().columns.particle_mass[circle.row], "Msun")}`;
  tip.style.left = `${circle.x > box.x + box.w / 2 ? box.x + 4 : box.x + box.w - tip.offsetWidth - 4}px`;
  tip.style.top = `${circle.y > box.y + box.h / 2 ? box.y + 4 : box.y + box.h - 28}px`;
}

function onMove(event) {
  const [now, was] = [[event.offsetX, event.offsetY], pointers.get(event.pointerId)];
  aim = null;
  if (!was) return showTip(circleAt(...now));
  pointers.set(event.pointerId, now);
  dragged += Math.hypot(now[0] - was[0], now[1] - was[1]);
  const other = [...pointers].find(([id]) => id !== event.pointerId)?.[1];
  const apart = (p) => Math.hypot(p[0] - other[0], p[1] - other[1]) || 1;
  if (dragged <= 4) return undefined;
  keepMoving();
  const [dx, dy] = [now[0] - was[0], now[1] - was[1]];
  if (other) return move(-dx / 2, -dy / 2, apart(was) / apart(now), [(now[0] + other[0]) / 2, (now[1] + other[1]) / 2]);
  return event.shiftKey || event.buttons > 1 ? move(-dx, -dy) : turn(dx, dy);
}

function stepHalo(step) {
  const rows = filteredRows();
  if (rows.length) select(rows.at((rows.indexOf(state.halo) + step) % rows.length));
}

const KEYS = {
  ArrowLeft: (shift) => (shift ? turn(-KEY_STEP / 3, 0) : move(-KEY_STEP, 0)),
  ArrowRight: (shift) => (shift ? turn(KEY_STEP / 3, 0) : move(KEY_STEP, 0)),
  ArrowUp: (shift) => (shift ? turn(0, -KEY_STEP / 3) : move(0, -KEY_STEP)),
  ArrowDown: (shift) => (shift ? turn(0, KEY_STEP / 3) : move(0, KEY_STEP)),
  b: back,
  "+": () => move(0, 0, 1 / 1.5),
  "=": () => move(0, 0, 1 / 1.5),
  "-": () => move(0, 0, 1.5),
  n: () => stepHalo(1),
  p: () => stepHalo(-1),
  Enter: approach,
  0: overview,
};

export function startGestures() {
  listen(["frame"], () => (aim = null));
  canvas.onpointerdown = (event) => {
    canvas.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, [event.offsetX, event.offsetY]);
    dragged = 0;
  };
  canvas.onpointermove = onMove;
  canvas.onpointerup = canvas.onpointercancel = (event) => pointers.delete(event.pointerId);
  canvas.onpointerleave = () => showTip(null);
  canvas.onclick = (event) => {
    const circle = circleAt(event.offsetX, event.offsetY);
    if (circle && dragged <= 4) select(circle.row);
  };
  canvas.oncontextmenu = (event) => event.preventDefault(); // the right button pans
  canvas.ondblclick = approach;
  canvas.addEventListener("wheel", (event) => {
    event.preventDefault();
    aim ??= circleAt(event.offsetX, event.offsetY)?.row ?? null;
    keepMoving();
    move(0, 0, Math.exp(event.deltaY * (event.deltaMode ? 0.05 : 0.002)), [event.offsetX, event.offsetY]);
  }, { passive: false });
  canvas.onkeydown = (event) => {
    const action = KEYS[event.key] ?? KEYS[event.key.toLowerCase()];
    if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    action(event.shiftKey);
  };
}
