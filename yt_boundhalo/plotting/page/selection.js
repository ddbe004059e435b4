// Choosing a halo, and following it through time.
import { branchOf, isSeries } from "./data.js";
import { state, update } from "./state.js";
import { showing } from "./view.js";
import { rowIn } from "./fate.js";
import { stepsBack, writeAddress } from "./address.js";

// Each selection is an entry in the browser's history.
export function select(halo, f = state.frame) {
  const branch = isSeries ? branchOf([f, halo]) : null;
  const isNew = halo !== state.halo || f !== state.frame || branch !== state.branch;
  if (isNew) writeAddress();
  update({ ...showing(f, halo), branch });
  if (isNew) writeAddress(true);
}

export const back = () => stepsBack() > 0 && history.back();
export const travel = (f) => update(showing(f, rowIn(state.branch, f)));
