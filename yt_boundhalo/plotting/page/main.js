// Ties the panels to the state.
import { isSeries, loadData } from "./data.js";
import { FILTER, listen, state } from "./state.js";
import { canvas } from "./view.js";
import { readAddress, writeAddress } from "./address.js";
import { drawMap } from "./map.js";
import { startGestures } from "./gestures.js";
import { drawScatter } from "./charts.js";
import { drawTable, startTable } from "./table.js";
import { drawDetails } from "./details.js";
import { drawHistory } from "./history.js";
import { drawControls, pause, startControls } from "./controls.js";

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
  startTable();
  const everything = Object.keys(state);
  const keepAddress = () => state.moving || writeAddress();
  for (const [keys, draw] of [
    [everything, keepAddress],
    [everything, drawControls],
    [everything, drawMap],
    [["frame", "halo", "species"], drawDetails],
    [["frame", "halo", "order", ...FILTER], drawTable],
    [["frame", "halo", "xField", "yField", "xLog", "yLog", ...FILTER], drawScatter],
    [isSeries ? ["frame", "halo", "pastField"] : [], drawHistory],
  ]) {
    listen(keys, () => soon(draw));
  }
  listen(isSeries ? ["axis"] : [], () => state.moving || soon(drawHistory));
  readAddress();
  window.onpopstate = () => {
    pause();
    readAddress();
  };
  window.onpageshow = () => soon(drawControls);
  new ResizeObserver(() => soon(drawMap)).observe(canvas);
}

start();
