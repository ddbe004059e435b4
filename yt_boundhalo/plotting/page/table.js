// The table of halos, and the filter that the map and the scatter plot share.
import { byId, element, number, titled } from "./format.js";
import { fields, isContaminated, valueOf } from "./data.js";
import { currentFrame, filteredRows, select, state, update } from "./state.js";
import { approach } from "./gestures.js";
import { offerFields } from "./charts.js";

const PAGE = 60;
const USUAL = ["particle_mass", "own_stellar_mass", "vmax", "virial_radius", "particle_number", "subhalo_count"];
const listing = { by: "particle_mass", falling: true, length: PAGE };

function sortedRows() {
  const key = (row) => (listing.by === "row" ? row : valueOf(currentFrame(), listing.by, row));
  const sign = listing.falling ? -1 : 1;
  return filteredRows().sort((a, b) => Number.isNaN(key(a)) - Number.isNaN(key(b)) || sign * (key(a) - key(b)));
}

function drawHead(names) {
  const head = byId("table").tHead;
  const focused = head.contains(document.activeElement);
  head.replaceChildren();
  const line = element("tr", "", head);
  for (const name of names) {
    const title = { row: "Halo", parent_identifier: "Parent" }[name] ?? titled(fields.get(name).label, fields.get(name).unit);
    const cell = element("th", "", line);
    const button = element("button", name === listing.by ? `${title} ${listing.falling ? "▼" : "▲"}` : title, cell);
    if (name === listing.by) cell.setAttribute("aria-sort", listing.falling ? "descending" : "ascending");
    if (name === listing.by && focused) button.focus();
    button.onclick = () => {
      Object.assign(listing, { by: name, falling: name === listing.by ? !listing.falling : name !== "row" });
      drawTable();
    };
  }
}

export function drawTable() {
  const [frame, rows, body] = [currentFrame(), sortedRows(), byId("table").tBodies[0]];
  const names = [...new Set(["row", "parent_identifier", ...USUAL.filter((name) => fields.has(name)), state.filter.field])];
  const focused = body.contains(document.activeElement);
  const place = rows.indexOf(state.halo);
  const shown = rows.filter((_, k) => k < listing.length || Math.abs(k - place) < 3);
  drawHead(names);
  body.replaceChildren();
  let next = 0;
  for (const row of shown) {
    const skipped = rows.indexOf(row, next) - next;
    next += skipped + 1;
    if (skipped) Object.assign(element("td", `⋯ ${number(skipped)} halos between ⋯`, element("tr", "", body)), { colSpan: names.length, className: "gap" });
    const line = element("tr", "", body);
    for (const name of names) {
      const value = name === "row" ? row : valueOf(frame, name, row);
      element("td", name === "parent_identifier" || name === "row" ? (value < 0 ? "–" : value) : number(value), line);
    }
    if (isContaminated(frame, row)) Object.assign(line.firstChild, { className: "coarse", title: "Over 1% of it is in the zoom's heavy particles" });
    line.tabIndex = row === (place < 0 ? rows[0] : state.halo) ? 0 : -1;
    line.setAttribute("aria-selected", row === state.halo);
    line.onclick = (event) => (event.detail > 1 ? approach() : select(row));
  }
  const picked = body.querySelector("[aria-selected=true]");
  const pane = byId("scroll");
  const below = picked?.offsetTop - pane.scrollTop;
  if (below < byId("table").tHead.offsetHeight || below > pane.clientHeight - 24) {
    pane.scrollTop = picked.offsetTop - pane.clientHeight / 2;
  }
  if (focused) picked?.focus({ preventScroll: true });
  byId("more").hidden = rows.length <= listing.length;
  const lacking = frame.allHalos - frame.count;
  byId("count").textContent = `${number(rows.length)} of ${number(frame.count)}${lacking ? `; the page lacks ${number(lacking)} lighter halos` : ""}`;
}

function readFilter() {
  const [low, high] = [["low", -Infinity], ["high", Infinity]].map(([id, none]) => {
    const value = byId(id).value.trim() ? Number(byId(id).value) : none;
    byId(id).setAttribute("aria-invalid", Number.isNaN(value));
    return Number.isNaN(value) ? none : value;
  });
  update({ filter: { kind: byId("kind").value, field: byId("limit").value, low, high } });
}

export function startTable() {
  offerFields(byId("limit"), "particle_mass");
  for (const id of ["kind", "limit", "low", "high"]) byId(id).oninput = readFilter;
  byId("more").onclick = () => {
    listing.length *= 3;
    drawTable();
  };
  byId("table").tBodies[0].onkeydown = (event) => {
    const rows = sortedRows();
    const next = rows[rows.indexOf(state.halo) + { ArrowDown: 1, ArrowUp: -1 }[event.key]];
    if (event.key === "Enter") approach();
    if (next === undefined) return;
    event.preventDefault();
    select(next);
  };
}
