// The key in the map's lower left corner, which says what is drawn and what is not.
import { SPECIES_NAMES, number } from "./format.js";
import { branchOf, branches, data, isContaminated, labelOf, valueOf } from "./data.js";
import { currentFrame, state } from "./state.js";
import { isSelectionOnMap } from "./view.js";
import { absenceOf } from "./fate.js";
import { DOT_COLOURS, keptSample } from "./dots.js";
import { CONTAMINATED_COLOUR } from "./circles.js";
import { isHaloLit } from "./shading.js";

const INK = "#e4e6eb";
const COUNTS = { dark: "own_dark_number", gas: "own_gas_number", stars: "own_stellar_number" };

// How many particles of the shown species a node owns. Older catalogs count only all species together.
function countOf([f, row]) {
  const frame = data.frames[f];
  return valueOf(frame, COUNTS[state.species] in frame.columns ? COUNTS[state.species] : "particle_number", row);
}

function keptLines() {
  const kinds = [...keptSample().values()];
  const [label, species] = [labelOf(state.kept), SPECIES_NAMES[state.species].toLowerCase()];
  const now = branches.get(branchOf(state.kept)).find(([f]) => f === state.frame);
  const counts = `${label} had ${number(countOf(state.kept))} particles of ${species} in snapshot ${state.kept[0]}, and has ${number(now ? countOf(now) : 0)} now`;
  if (!kinds.length) return [[INK, counts], [INK, "The page follows none of them"]];
  const share = (kind) => {
    const count = kinds.filter((each) => each === kind).length;
    return `${number(count)} (${Math.round((100 * count) / kinds.length)}%)`;
  };
  return [
    [INK, counts],
    [INK, kinds.length < countOf(state.kept) ? `Of a fair sample of ${number(kinds.length)} that it had then:` : "Of all that it had then:"],
    [DOT_COLOURS.bound, `■ ${share("bound")} are its own now`],
    [DOT_COLOURS.elsewhere, `■ ${share("elsewhere")} are not`],
    ...(kinds.includes("gone") ? [[INK, `${share("gone")} are not ${species} now, and are not drawn`]] : []),
  ];
}

// Each line is a colour and a text.
export function keyLines(circles, image) {
  const lines = [];
  const label = state.halo === null ? "" : labelOf([state.frame, state.halo]);
  const absence = absenceOf(state.branch, state.frame);
  if (absence) lines.push([INK, absence.text]);
  if (label && !isSelectionOnMap()) lines.push([INK, `${label} is off the map: "Zoom to halo" goes there`]);
  else if (isHaloLit()) {
    const isSeen = image.lit.some((value) => value > 0);
    const none = `${label} has no ${SPECIES_NAMES[state.species].toLowerCase()} of its own in view`;
    lines.push([INK, isSeen ? `In colour: the own particles of ${label.toLowerCase()}` : none]);
  }
  if (state.smooth) lines.push([INK, "Subhalos' particles are left out"]);
  else if (state.tinted) lines.push([INK, "Each subhalo has a colour"]);
  if (state.kept) lines.push(...keptLines());
  const isMarked = ({ row }) => (state.circles || row === state.halo) && isContaminated(currentFrame(), row);
  if (circles.some(isMarked)) lines.push([CONTAMINATED_COLOUR, "Dashed: over 1% in the zoom's heavy particles"]);
  return lines;
}

// A line that is wider than the map is broken between words.
export function drawKey(pen, box, lines) {
  const broken = lines.flatMap(([colour, text]) => text.split(" ").reduce((parts, word) => {
    const joined = `${parts.at(-1)?.[1]} ${word}`;
    const fits = parts.length && pen.measureText(joined).width < box.w - 16;
    return fits ? [...parts.slice(0, -1), [colour, joined]] : [...parts, [colour, word]];
  }, []));
  broken.reverse().forEach(([colour, text], k) => {
    const at = [box.x + 8, box.y + box.h - 12 - 16 * k];
    Object.assign(pen, { textAlign: "left", strokeStyle: "#000", lineWidth: 3, lineJoin: "round", fillStyle: colour });
    pen.strokeText(text, ...at);
    pen.fillText(text, ...at);
  });
}
