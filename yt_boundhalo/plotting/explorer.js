"use strict";
// The page's behaviour. Text from the catalog only ever reaches it through textContent.

const data = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const PLANES = { x: [1, 2], y: [2, 0], z: [0, 1] };  // as in yt
const PIXELS = 320;
const PER_PIXEL = 14;  // points that a pixel's smoothing square must hold
const MAGMA = [[0, "#000004"], [0.2, "#3b0f70"], [0.4, "#8c2981"], [0.6, "#de4968"],
               [0.8, "#fe9f6d"], [1, "#fcfdbf"]];
const CONFIG = { responsive: true, displaylogo: false, scrollZoom: true, doubleClick: false,
                 modeBarButtons: [["toImage", "zoom2d", "pan2d", "zoomIn2d", "zoomOut2d"]] };
const state = { tree: data.trees[0], selected: null, axis: "z", view: null, image: null };

function element(tag, text, parent) {
  const made = parent.appendChild(document.createElement(tag));
  made.textContent = text;
  return made;
}

function format(value, unit) {
  const plain = unit === "" && Number.isInteger(value);
  const number = plain ? value.toLocaleString("en")
    : value >= 1e5 ? value.toExponential(2).replace("+", "") : String(Number(value.toPrecision(3)));
  return `${number} ${unit.replace("Msun", "M☉")}`.trim();
}

function facts(halo) {
  return data.labels.filter(([name]) => halo.values[name] !== null)
    .map(([name, label, unit]) => [label, format(halo.values[name], unit)]);
}

function pointsOf(halo) {
  if (typeof halo.points === "string") {
    const text = atob(halo.points);
    const bytes = new Uint8Array(text.length);
    for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
    halo.points = new Int16Array(bytes.buffer);
  }
  return halo.points;
}

// A table of sums over rectangles, so that any square's total takes four look-ups.
function summed(grid, n) {
  const table = new Float64Array((n + 1) * (n + 1));
  for (let j = 0; j < n; j++) {
    for (let i = 0, row = 0; i < n; i++) {
      row += grid[j * n + i];
      table[(j + 1) * (n + 1) + i + 1] = table[j * (n + 1) + i + 1] + row;
    }
  }
  return (i, j, r) => {
    const i0 = Math.max(i - r, 0), i1 = Math.min(i + r + 1, n);
    const j0 = Math.max(j - r, 0) * (n + 1), j1 = Math.min(j + r + 1, n) * (n + 1);
    return table[j1 + i1] - table[j0 + i1] - table[j1 + i0] + table[j0 + i0];
  };
}

// log10 of the projected density in a view. Sparse places are smoothed over more pixels.
function project(halos, [x0, x1, y0, y1], pixels) {
  const [a, b] = PLANES[state.axis], pad = pixels >> 3, n = pixels + 2 * pad;
  const dx = (x1 - x0) / pixels, dy = (y1 - y0) / pixels;
  const count = new Float64Array(n * n), mass = new Float64Array(n * n);
  for (const halo of halos) {
    const points = pointsOf(halo);
    for (let k = 0; k < points.length; k += 3) {
      const i = Math.floor((halo.centre[a] + points[k + a] * halo.step - x0) / dx) + pad;
      const j = Math.floor((halo.centre[b] + points[k + b] * halo.step - y0) / dy) + pad;
      if (i >= 0 && i < n && j >= 0 && j < n) {
        count[j * n + i] += 1;
        mass[j * n + i] += halo.weight;
      }
    }
  }
  // Each occupied pixel spreads its mass in a round kernel wide enough to reach its neighbours.
  const within = summed(count, n), image = new Float64Array(n * n), kernels = [];
  for (let j = 0; j < n; j++) {
    for (let i = 0; i < n; i++) {
      if (count[j * n + i] === 0) continue;
      let r = 1;
      while (r < pad && within(i, j, r - 1) < PER_PIXEL) r++;
      const kernel = kernels[r] ??= roundKernel(r), amount = mass[j * n + i] / (dx * dy);
      for (let v = Math.max(j - r, 0); v <= Math.min(j + r, n - 1); v++) {
        for (let u = Math.max(i - r, 0); u <= Math.min(i + r, n - 1); u++) {
          image[v * n + u] += amount * kernel[(v - j + r) * (2 * r + 1) + u - i + r];
        }
      }
    }
  }
  const z = [];
  for (let j = pad; j < n - pad; j++) {
    z.push(Array.from(image.subarray(j * n + pad, (j + 1) * n - pad), (v) => Math.log10(v + 1e-30)));
  }
  const zmax = Math.max(...z.map((row) => Math.max(...row)));
  return { type: "heatmap", z, x0: x0 + dx / 2, dx, y0: y0 + dy / 2, dy, zmax, colorscale: MAGMA,
           zsmooth: "fast", hoverinfo: "skip" };
}

function roundKernel(r) {
  const weights = [];
  for (let v = -r; v <= r; v++) {
    for (let u = -r; u <= r; u++) weights.push(Math.max(1 - (u * u + v * v) / (r + 0.6) ** 2, 0) ** 2);
  }
  const total = weights.reduce((sum, w) => sum + w);
  return Float64Array.from(weights, (w) => w / total);
}

function densityMap(halos, view, pixels) {
  const image = project(halos, view, pixels), { own_mass, virial_radius } = halos[0].values;
  image.zmin = Math.log10(own_mass / (Math.PI * virial_radius ** 2) / 30);
  image.zmax = Math.max(image.zmax, image.zmin + 1);
  return image;
}

function layout(extra) {
  return { paper_bgcolor: "#111318", plot_bgcolor: "#000004", font: { color: "#e4e6eb" },
           showlegend: false, dragmode: "pan", hovermode: "closest", ...extra };
}

function spatialAxes([x0, x1, y0, y1]) {
  const [a, b] = PLANES[state.axis], plain = { showgrid: false, zeroline: false, constrain: "domain" };
  return { xaxis: { title: { text: `${"xyz"[a]} (kpc)` }, range: [x0, x1], ...plain },
           yaxis: { title: { text: `${"xyz"[b]} (kpc)` }, range: [y0, y1], scaleanchor: "x", ...plain } };
}

function viewOf(halo) {
  const [a, b] = PLANES[state.axis], half = 1.15 * halo.values.virial_radius;
  return [halo.centre[a] - half, halo.centre[a] + half, halo.centre[b] - half, halo.centre[b] + half];
}

function circles(halos, colour, width) {
  const [a, b] = PLANES[state.axis], x = [], y = [];
  for (const halo of halos) {
    const sides = halo.depth === 0 ? 128 : 32;
    for (let k = 0; k <= sides; k++) {
      x.push(halo.centre[a] + halo.values.virial_radius * Math.cos(2 * Math.PI * k / sides));
      y.push(halo.centre[b] + halo.values.virial_radius * Math.sin(2 * Math.PI * k / sides));
    }
    x.push(null);
    y.push(null);
  }
  return { x, y, mode: "lines", line: { color: colour, width }, hoverinfo: "skip" };
}

const shade = (halo) => data.colours[Math.min(halo.depth, data.colours.length - 1)];

function visibleHalos() {
  const subhalos = state.tree.slice(1), masses = subhalos.map((halo) => halo.values.particle_mass);
  const low = Math.min(...masses), high = Math.max(...masses);
  const least = low * (high / low) ** Number(byId("least").value);
  const shown = subhalos.filter((halo) => halo.values.particle_mass >= least * (1 - 1e-9));
  byId("least").disabled = subhalos.length === 0;
  byId("shown").textContent = subhalos.length
    ? `${format(least, "Msun")}: ${shown.length} of ${subhalos.length}` : "none here";
  return [state.tree[0], ...shown];
}

function drawMap() {
  const [a, b] = PLANES[state.axis], halos = visibleHalos();
  state.image ??= { ...densityMap(state.tree, state.view, PIXELS),
    colorbar: { title: { text: "log₁₀ projected density (M☉/kpc²)", side: "right" }, thickness: 14 } };
  const marks = {
    name: "halos", mode: "markers", customdata: halos.map((halo) => halo.id),
    x: halos.map((halo) => halo.centre[a]), y: halos.map((halo) => halo.centre[b]),
    marker: { color: halos.map(shade), size: 16, opacity: 0 },
    text: halos.map((halo) => [`<b>Halo ${halo.id}</b>`, ...facts(halo).map((f) => f.join(": "))].join("<br>")),
    hoverinfo: "text", hoverlabel: { bgcolor: "#232733", font: { color: "#e4e6eb" }, align: "left" },
  };
  const rings = data.colours.map((colour) => circles(halos.filter((h) => shade(h) === colour), colour, 1));
  const chosen = circles([state.selected], shade(state.selected), state.selected.depth ? 3 : 1);
  return Plotly.react("map", [state.image, ...rings, chosen, marks],
    layout({ ...spatialAxes(state.view), margin: { l: 60, r: 10, t: 30, b: 50 } }), CONFIG);
}

function drawTree() {
  const tree = byId("tree"), find = (id) => state.tree[id - state.tree[0].id], line = [];
  for (let halo = state.selected; halo; halo = find(halo.parent)) line.unshift(halo);
  const children = state.tree.filter((halo) => halo.parent === state.selected.id);
  tree.replaceChildren();
  for (const [label, halos] of [["From the host down", line], [`Its subhalos (${children.length})`, children]]) {
    const row = element("div", "", tree);
    element("span", `${label}: `, row).className = "note";
    for (const halo of halos) {
      const button = element("button", halo.id, row);
      button.setAttribute("aria-pressed", halo === state.selected);
      button.onclick = () => select(halo);
    }
  }
}

function drawDetails() {
  const halo = state.selected, view = viewOf(halo), fixed = { ...CONFIG, displayModeBar: false, scrollZoom: false };
  byId("name").textContent = halo.depth ? `Halo ${halo.id}, a subhalo of ${halo.parent}` : `Halo ${halo.id}, a host`;
  byId("facts").replaceChildren();
  for (const cells of facts(halo)) {
    const row = element("tr", "", byId("facts"));
    cells.forEach((cell) => element("td", cell, row));
  }
  const [a, b] = PLANES[state.axis], points = pointsOf(halo), x = [], y = [];
  for (let k = 0; k < Math.min(points.length, 3 * 2500); k += 3) {  // the points are shuffled
    x.push(halo.centre[a] + points[k + a] * halo.step);
    y.push(halo.centre[b] + points[k + b] * halo.step);
  }
  const some = x.length < halo.values.particle_number ? `${x.length} of its` : "Its";
  // Drawn anew: given the same arrays twice, react would skip finding the axes' ranges.
  Plotly.newPlot("own", [{ x, y, mode: "markers", hoverinfo: "skip", marker: { size: 2.5, opacity: 0.7, color: shade(halo) } }],
    layout({ ...spatialAxes(view), title: { text: `${some} own particles`, font: { size: 13 } },
             margin: { l: 55, r: 5, t: 28, b: 42 } }), fixed);
  const { radius, density, outer_radius, circular_velocity } = halo.profile;
  const axis = (text, colour, more) => ({ title: { text, font: { color: colour } }, gridcolor: "#232733", ...more });
  Plotly.newPlot("profile", [
    { x: radius, y: density, name: "density", mode: "lines+markers", line: { color: "#fe9f6d" } },
    { x: outer_radius, y: circular_velocity, name: "circular velocity", mode: "lines", yaxis: "y2", line: { color: "#4fd8ff" } },
  ], layout({
    xaxis: axis("radius (kpc)", "#e4e6eb", { type: "log", dtick: "D2" }),
    yaxis: axis("density (M☉/kpc³)", "#fe9f6d", { type: "log", exponentformat: "power", dtick: 1 }),
    yaxis2: axis("circular velocity (km/s)", "#4fd8ff", { overlaying: "y", side: "right", showgrid: false, rangemode: "tozero", tickmode: "auto" }),
    margin: { l: 60, r: 55, t: 10, b: 42 },
  }), fixed);
  drawTree();
}

function select(halo) {
  state.selected = halo;
  drawDetails();
  return drawMap();
}

function resetView() {
  state.view = viewOf(state.tree[0]);
  state.image = null;
  for (const button of byId("axes").children) button.setAttribute("aria-pressed", button.textContent === state.axis);
  return select(state.selected);
}

async function start() {
  document.title = byId("title").textContent = data.title;
  if (!state.tree) {
    byId("controls").remove();
    document.querySelector("main").textContent = "This catalog has no halos.";
    return;
  }
  for (const [host, ...subhalos] of data.trees) {
    element("option", `${host.id}: ${format(host.values.particle_mass, "Msun")}, ${subhalos.length} subhalo${subhalos.length === 1 ? "" : "s"}`, byId("host"));
  }
  if (data.allHosts > data.trees.length) {
    element("option", `(${data.allHosts - data.trees.length} lighter hosts are left out)`, byId("host")).disabled = true;
  }
  byId("host").onchange = () => {
    state.tree = data.trees[byId("host").selectedIndex];
    state.selected = state.tree[0];
    byId("least").value = 0;
    resetView();
  };
  for (const axis of "xyz") {
    element("button", axis, byId("axes")).onclick = () => { state.axis = axis; resetView(); };
  }
  element("button", "Reset view", byId("axes")).onclick = resetView;
  byId("least").oninput = drawMap;
  state.selected = state.tree[0];
  const map = await resetView();
  map.on("plotly_click", ({ points }) => select(state.tree[points[0].customdata - state.tree[0].id]));
  map.on("plotly_relayout", () => {
    const view = [...map.layout.xaxis.range, ...map.layout.yaxis.range];
    if (view.some((edge, k) => edge !== state.view[k])) {
      state.view = view;
      state.image = null;
      drawMap();
    }
  });
  document.body.dataset.ready = "yes";
}

start();
