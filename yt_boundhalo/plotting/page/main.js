// Ties the panels to the state.
import { isSeries, loadData } from "./data.js";
import { listen, readAddress, state, writeAddress } from "./state.js";
import { canvas, drawMap } from "./map.js";
import { startGestures } from "./gestures.js";
import { drawScatter, startScatter } from "./charts.js";
import { drawTable, startTable } from "./table.js";
import { drawDetails } from "./details.js";
import { drawHistory } from "./history.js";
import { drawControls, startControls } from "./controls.js";

const MAP_KEYS = "frame halo species basis view depth range tinted smooth circles kept moving filter".split(" ");

// However many events come, a panel is drawn once for each frame of the screen.
const due = new Set();
function soon(draw) {
  if (!due.size) {
    delete document.body.dataset.ready;
    requestAnimationFrame(() => {
      const panels = [...due];
      due.clear();
      for (const panel of panels) panel();
      document.body.dataset.ready = "yes";
    });
  }
  due.add(draw);
}

async function start() {
  await loadData();
  startControls();
  startGestures();
  startScatter();
  startTable();
  for (const [keys, draw] of [
    [[...MAP_KEYS, "axis"], drawControls],
    [MAP_KEYS, drawMap],
    [["frame", "halo", "species"], drawDetails],
    [["frame", "halo", "filter"], drawTable],
    [["frame", "halo", "filter"], drawScatter],
    [isSeries ? ["frame", "halo"] : [], drawHistory],
  ]) {
    listen(keys, () => soon(draw));
  }
  readAddress();
  listen(["frame", "halo", "species", "moving", "axis"], () => state.moving || soon(writeAddress));
  listen(isSeries ? ["axis"] : [], () => state.axis?.length === 1 && soon(drawHistory));
  window.onhashchange = readAddress;
  new ResizeObserver(() => soon(drawMap)).observe(canvas);
}

start();
