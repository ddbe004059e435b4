// The buttons, switches and sliders around the map.
import { SPECIES_NAMES, byId, element, quantity } from "./format.js";
import { branches, data, isSeries } from "./data.js";
import { VIEWS } from "./camera.js";
import { back, currentFrame, keepLit, lookAlong, state, travel, update } from "./state.js";
import { canvas } from "./map.js";
import { approach, overview } from "./gestures.js";
import { copyPython } from "./details.js";

const FRAME_TIME = 350; // milliseconds, while playing
let player = null;

function pause() {
  clearTimeout(player);
  player = null;
  byId("play").textContent = "Play";
}

function playFrom(f) {
  travel(f);
  byId("play").textContent = "Pause";
  if (f + 1 < data.frames.length) player = setTimeout(() => playFrom(f + 1), FRAME_TIME);
  else pause();
}

// At the end it starts again, from where the selected halo began.
function play() {
  if (player !== null) return pause();
  const isAtEnd = state.frame + 1 === data.frames.length;
  return playFrom(isAtEnd ? (branches.get(state.branch)?.[0][0] ?? 0) : state.frame + 1);
}

function savePicture() {
  const link = document.createElement("a");
  link.download = state.halo === null ? "map.png" : `halo_${state.halo}.png`;
  link.href = canvas.toDataURL("image/png");
  link.click();
}

export function drawControls() {
  const { title, time, redshift } = currentFrame();
  document.title = byId("title").textContent = title;
  byId("time").value = state.frame;
  byId("epoch").textContent = `${time.toPrecision(3)} Gyr${redshift === null ? "" : `, z = ${Math.abs(redshift).toFixed(2)}`}`;
  byId("back").disabled = !state.earlier.length;
  byId("kept").checked = Boolean(state.kept);
  byId("slab").textContent = Number.isFinite(state.depth) ? quantity(state.depth * state.view.width, "") + " kpc" : "all";
  for (const button of document.querySelectorAll("button[data-key]")) {
    button.setAttribute("aria-pressed", state[button.dataset.key] === button.value);
  }
}

function offer(parent, key, value, label, onclick) {
  Object.assign(element("button", label, byId(parent)), { value, onclick }).dataset.key = key;
}

export function startControls() {
  const showSpecies = (species) => {
    update({ species });
    if (state.axis?.endsWith("-on")) lookAlong(state.axis);
  };
  for (const name of data.species) offer("species", "species", name, SPECIES_NAMES[name], () => showSpecies(name));
  for (const name of VIEWS) offer("axes", "axis", name, name, () => lookAlong(name));
  byId("species").hidden = data.species.length < 2;
  document.body.toggleAttribute("data-series", isSeries);
  const scrub = () => {
    pause();
    travel(Number(byId("time").value));
  };
  Object.assign(byId("time"), { max: data.frames.length - 1, oninput: scrub });
  for (const [id, action] of Object.entries({ whole: overview, approach, back, play, save: savePicture, copy: copyPython })) {
    byId(id).onclick = () => void action();
  }
  for (const id of ["tinted", "smooth", "circles"]) byId(id).onchange = () => update({ [id]: byId(id).checked });
  byId("kept").onchange = () => keepLit(byId("kept").checked);
  const slider = (id) => Number(byId(id).value);
  byId("depth").oninput = () => update({ depth: byId("depth").value === byId("depth").max ? Infinity : 2 ** slider("depth") });
  for (const id of ["floor", "peak"]) byId(id).oninput = () => update({ range: { floor: slider("floor"), peak: slider("peak") } });
}
