// The address holds the whole state, so there is one history: the browser's.
import { byId } from "./format.js";
import { branchOf, branches, data, fields, isSeries } from "./data.js";
import { VIEWS } from "./camera.js";
import { SETTINGS, state, update } from "./state.js";
import { basisAlong, overviewOf, viewOf } from "./view.js";
import { rowIn } from "./fate.js";

const RETRY = 1000; // milliseconds. Browsers refuse too many changes of address in a short time
let retrying = null;

// How many selections lie behind this one.
export const stepsBack = () => history.state?.steps ?? 0;

function stateAsWords() {
  const words = new URLSearchParams({ species: state.species });
  if (state.halo !== null) words.set("halo", state.halo);
  if (isSeries) words.set("snapshot", state.frame);
  if (state.branch !== null) words.set("branch", state.branch);
  words.set(...(state.axis ? ["axis", state.axis] : ["basis", state.basis.flat().join("_")]));
  words.set("view", state.view.isOverview ? "all" : [...state.view.centre, state.view.width].join("_"));
  if (state.kept) words.set("kept", state.kept.join("_"));
  words.set(state.order.falling ? "falling" : "rising", state.order.by);
  for (const [name, usual] of Object.entries(SETTINGS)) if (state[name] !== usual) words.set(name, state[name]);
  return String(words);
}

// A notebook's frame may not change its address, so each entry of the history has the words too.
export function writeAddress(isNewEntry = false) {
  const entry = { words: stateAsWords(), steps: stepsBack() + isNewEntry };
  const address = location.protocol === "about:" ? [] : [`#${entry.words}`];
  clearTimeout(retrying);
  try {
    history[isNewEntry ? "pushState" : "replaceState"](entry, "", ...address);
  } catch {
    retrying = setTimeout(writeAddress, RETRY);
  }
}

// A setting's value in an address, if its control could have that value.
function settingIn(words, name) {
  const [text, usual, control] = [words.get(name), SETTINGS[name], byId(name)];
  if (text === null) return usual;
  if (control.type === "checkbox") return text === "true";
  if (control.type === "range") return Math.min(Math.max(Number(text) || 0, control.min), control.max);
  return control.options && ![...control.options].some((option) => option.value === text) ? usual : text;
}

export function readAddress() {
  const words = new URLSearchParams(history.state?.words ?? location.hash.slice(1));
  const numbers = (name, count) => {
    const values = words.get(name)?.split("_").map((word) => (word ? Number(word) : NaN));
    return values?.length === count && values.every(Number.isFinite) ? values : null;
  };
  const isRow = (value, count) => Number.isInteger(value) && value >= 0 && value < count;
  const row = (name, count) => (isRow(numbers(name, 1)?.[0], count) ? numbers(name, 1)[0] : null);
  const f = row("snapshot", data.frames.length) ?? data.frames.length - 1;
  const frame = data.frames[f];
  const [linked, followed] = [row("halo", frame.count), numbers("branch", 1)?.[0]];
  const isFollowed = branches.has(followed) && (linked === null || linked === rowIn(followed, f));
  const halo = isFollowed ? rowIn(followed, f) : (linked ?? (frame.count ? 0 : null));
  const species = data.species.includes(words.get("species")) ? words.get("species") : data.species[0];
  const [turn, place, kept] = [numbers("basis", 9), numbers("view", 4), numbers("kept", 2)];
  const axis = turn ? null : VIEWS.includes(words.get("axis")) ? words.get("axis") : "z";
  const usualView = linked === null || words.get("view") === "all" ? overviewOf(frame) : viewOf(frame, linked);
  const by = words.get("rising") ?? words.get("falling");
  update({
    ...Object.fromEntries(Object.keys(SETTINGS).map((name) => [name, settingIn(words, name)])),
    frame: f,
    halo,
    branch: isFollowed ? followed : isSeries && halo !== null ? branchOf([f, halo]) : null,
    species,
    axis,
    basis: turn ? [0, 3, 6].map((k) => turn.slice(k, k + 3)) : basisAlong(axis, frame, halo, species),
    view: place?.[3] > 0 ? { centre: place.slice(0, 3), width: place[3] } : usualView,
    kept: isSeries && kept && isRow(kept[1], data.frames[kept[0]]?.count) ? kept : null,
    order: { by: by === "row" || fields.has(by) ? by : "particle_mass", falling: !words.has("rising") },
  });
}
