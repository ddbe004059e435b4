// The table of halos.
import { byId, element, number, titled } from "./format.js";
import { fields, isContaminated, ownFields, valueOf } from "./data.js";
import { currentFrame, filteredRows, state, update } from "./state.js";
import { approach } from "./view.js";
import { select } from "./selection.js";

const PAGE = 60;
const USUAL = ["particle_mass", "own_stellar_mass", "vmax", "virial_radius", "particle_number", "subhalo_count"];
const listing = { length: PAGE, selection: null, order: null }; // as the table was last drawn

function sortedRows() {
  const key = (row) => (state.order.by === "row" ? row : valueOf(currentFrame(), state.order.by, row));
  const sign = state.order.falling ? -1 : 1;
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
    const button = element("button", name === state.order.by ? `${title} ${state.order.falling ? "▼" : "▲"}` : title, cell);
    if (name === state.order.by) cell.setAttribute("aria-sort", state.order.falling ? "descending" : "ascending");
    if (name === state.order.by && focused) button.focus();
    button.onclick = () => update({ order: { by: name, falling: name === state.order.by ? !state.order.falling : name !== "row" } });
  }
}

export function drawTable() {
  const [frame, rows, body] = [currentFrame(), sortedRows(), byId("table").tBodies[0]];
  const names = [...new Set(["row", "parent_identifier", ...ownFields, ...USUAL.filter((name) => fields.has(name)), state.limit, state.order.by])];
  const [focused, pane] = [body.contains(document.activeElement), byId("scroll")];
  const top = pane.scrollTop;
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
    line.dataset.row = row;
    line.onclick = (event) => (event.detail > 1 ? approach() : select(row));
  }
  const picked = body.querySelector("[aria-selected=true]");
  // A new selection scrolls into view, and a new order shows its top. Nothing else moves the table.
  const [selection, order] = [String([state.frame, state.halo]), JSON.stringify(state.order)];
  const below = picked?.offsetTop - top;
  const isHidden = below < byId("table").tHead.offsetHeight || below > pane.clientHeight - 24;
  pane.scrollTop = selection !== listing.selection && isHidden ? picked.offsetTop - pane.clientHeight / 2 : order === listing.order ? top : 0;
  Object.assign(listing, { selection, order });
  if (focused) picked?.focus({ preventScroll: true });
  byId("more").hidden = rows.length <= listing.length;
  const lacking = frame.allHalos - frame.count;
  byId("count").textContent = `${number(rows.length)} of ${number(frame.count)}${lacking ? `; the page lacks ${number(lacking)} lighter halos` : ""}`;
}

export function startTable() {
  byId("more").onclick = () => {
    listing.length *= 3;
    drawTable();
  };
  byId("table").tBodies[0].onkeydown = (event) => {
    const [rows, row] = [sortedRows(), Number(event.target.dataset.row)];
    const next = rows[rows.indexOf(row) + { ArrowDown: 1, ArrowUp: -1, Enter: 0 }[event.key]];
    if (next === undefined) return;
    event.preventDefault();
    select(next);
    if (event.key === "Enter") approach();
  };
}
