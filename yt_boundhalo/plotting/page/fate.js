// What has become of a followed branch in a frame.
import { branchOf, branches, data, descendantOf, labelOf } from "./data.js";

const when = (f) => `${data.frames[f].time.toPrecision(3)} Gyr`;
const nodeIn = (branch, f) => branches.get(branch)?.find((node) => node[0] === f);

// The row of a branch in a frame, or after its end that of whatever it merged into; or else null.
export function rowIn(branch, f) {
  const last = branches.get(branch)?.at(-1);
  const later = last && last[0] < f ? descendantOf(last) : null;
  return later && later[0] <= f ? rowIn(branchOf(later), f) : (nodeIn(branch, f)?.[1] ?? null);
}

// Why a branch is not in a frame, and the nearest node at which it is. Null if it is there.
export function absenceOf(branch, f) {
  const nodes = branches.get(branch);
  if (!nodes || nodeIn(branch, f)) return null;
  const [before, after] = [nodes.findLast((node) => node[0] < f), nodes.find((node) => node[0] > f)];
  const label = labelOf(nodes[0]);
  const or = data.frames[f].allHalos > data.frames[f].count ? ", or is too light for the page" : "";
  if (!before) return { text: `${label} is not yet born${or}. It appears at ${when(after[0])}.`, node: after };
  if (after) return { text: `${label} is in a gap${or}. It was seen at ${when(before[0])}, and is back at ${when(after[0])}.`, node: before };
  const into = descendantOf(before);
  if (!into) return { text: `${label} is lost${or}. It was last seen at ${when(before[0])}.`, node: before };
  const merger = `into ${labelOf(into).toLowerCase()} at ${when(into[0])}`;
  return { text: into[0] <= f ? `${label} merged ${merger}.` : `${label} is in a gap, and merges ${merger}.`, node: before };
}
