// The buttons, switches, menus and sliders. Each shows the state, whatever a browser restored in it.
import { SPECIES_NAMES, byId, element, number, parseNumber, titled } from "./format.js";
import { branches, data, fields, isSeries } from "./data.js";
import { VIEWS } from "./camera.js";
import { SETTINGS, currentFrame, state, update } from "./state.js";
import { approach, canvas, currentSlab, lookAlong, overview } from "./view.js";
import { stepsBack } from "./address.js";
import { back, travel } from "./selection.js";
import { copyPython } from "./details.js";

const FRAME_TIME = 350; // milliseconds, while playing
let player = null;

export function pause() {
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
  byId("back").disabled = !stepsBack();
  Object.assign(byId("kept"), { checked: Boolean(state.kept), disabled: !state.kept && state.halo === null });
  const depth = 2 * currentSlab().halfDepth;
  byId("slab").textContent = Number.isFinite(depth) ? `${number(depth)} kpc` : "all";
  for (const name of Object.keys(SETTINGS)) {
    const property = byId(name).type === "checkbox" ? "checked" : "value";
    if (String(byId(name)[property]) !== String(state[name])) byId(name)[property] = state[name];
  }
  for (const name of ["low", "high"]) byId(name).setAttribute("aria-invalid", Boolean(state[name].trim()) && Number.isNaN(parseNumber(state[name])));
  for (const button of document.querySelectorAll("button[data-key]")) {
    button.setAttribute("aria-pressed", state[button.dataset.key] === button.value);
    button.disabled = button.value.endsWith("-on") && state.halo === null;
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
  for (const menu of document.querySelectorAll("select.fields")) {
    for (const [name, { label, unit }] of fields) element("option", titled(label, unit), menu).value = name;
  }
  for (const name of Object.keys(SETTINGS)) {
    const control = byId(name);
    control.oninput = () => update({ [name]: { checkbox: control.checked, range: Number(control.value) }[control.type] ?? control.value });
  }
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
  byId("kept").oninput = () => update({ kept: byId("kept").checked ? [state.frame, state.halo] : null });
}
