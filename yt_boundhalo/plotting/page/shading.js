// The map's picture: whose particles are lit, and in what colours.
import { data, identityOf } from "./data.js";
import { inBasis, offsetOf } from "./camera.js";
import { currentFrame, state } from "./state.js";
import { project } from "./density.js";

const DECADES = 4.5;
const LEAST_DECADES = 1.5; // so that noise in a flat view does not fill the colour bar
const NARROWEST = 0.8; // decades, whatever the sliders say: it holds two ticks
const DIMMED = 0.5; // the brightness of what is not selected
const DETAIL = { still: { cells: 560, points: 2e6 }, moving: { cells: 210, points: 60000 } };
const RAMPS = {
  dark: [[0, 0, 4], [59, 15, 112], [140, 41, 129], [222, 73, 104], [254, 159, 109], [252, 253, 191]],
  gas: [[0, 0, 4], [16, 38, 84], [22, 92, 130], [40, 150, 150], [140, 208, 160], [245, 252, 215]],
  stars: [[0, 0, 4], [58, 30, 20], [125, 66, 28], [196, 122, 46], [240, 192, 110], [255, 252, 235]],
  grey: [[0, 0, 0], [255, 255, 255]],
};

export const isHaloLit = () => state.halo !== null && !state.tinted && !state.smooth && !state.kept;

export function shade(share) {
  const ramp = RAMPS[state.tinted || state.kept ? "grey" : state.species];
  const at = Math.min(share, 0.9999) * (ramp.length - 1);
  const k = Math.floor(at);
  const dimmed = state.kept ? DIMMED : 1;
  return ramp[k].map((low, channel) => dimmed * (low + (at - k) * (ramp[k + 1][channel] - low)));
}

// Red, green and blue that add up to 1. A track has the colour that halo.plot gives it.
function tintOf(row) {
  const hue = 6 * ((identityOf([state.frame, row]).number * data.tints.step) % 1);
  const rgb = [5, 3, 1].map((n) => 1 - 0.78 * Math.max(Math.min((n + hue) % 6, 4 - ((n + hue) % 6), 1), 0));
  return rgb.map((value) => value / (rgb[0] + rgb[1] + rgb[2]));
}

// The samples in view. The first image is of what is plain; the others are lit, or red, green and blue.
function partsIn(slab, reach) {
  const frame = currentFrame();
  const isSubhalo = ({ halo }) => frame.columns.depth[halo] > 0;
  const isNear = (sample) => {
    const [x, y, z] = inBasis(offsetOf(sample.centre, slab.centre, frame.period), slab.basis);
    const radius = Math.sqrt(3) * 32767 * sample.step + sample.widest;
    return sample.halo < 0 || (Math.hypot(x, y) < reach + radius && Math.abs(z) < slab.halfDepth + radius);
  };
  const sharesOf = (sample) => {
    if (state.tinted && isSubhalo(sample)) return [0, ...tintOf(sample.halo)];
    return isHaloLit() && sample.halo === state.halo ? [0, 1] : [1];
  };
  return frame.points.samples
    .filter((sample) => sample.species === state.species && !(state.smooth && isSubhalo(sample)) && isNear(sample))
    .map((sample) => ({ sample, shares: sharesOf(sample) }));
}

// The decades of density that suit a view. They take in the selected halo, however faint it is.
function fittingRange(values, lit) {
  const greatest = (image) => Math.log10(image.reduce((a, b) => Math.max(a, b), 1e-30));
  const some = values.filter((value, k) => k % 37 === 0 && value > 0).sort();
  const top = greatest(values);
  const faintest = lit && greatest(lit) > -29 ? greatest(lit) - 2.5 : Infinity;
  const bottom = Math.max(Math.min(Math.log10((some[some.length >> 3] ?? 0) / 1.5), faintest), top - DECADES);
  const margin = Math.max(LEAST_DECADES - (top - bottom), 0) / 2;
  return top > -29 ? [bottom - margin, top + margin] : [5, 8];
}

function paint(images, values, grid, low, high) {
  const ramp = Uint8Array.from(Array.from({ length: 256 }, (_, k) => shade(k / 255)).flat());
  const level = (value) => (value > 0 ? Math.min(Math.max((Math.log10(value) - low) / (high - low), 0), 1) : 0);
  const bitmap = new ImageData(grid.columns, grid.rows);
  const pixels = bitmap.data;
  const [plain, red, green, blue] = images;
  const { emphasis, luma } = data.tints;
  for (let k = 0; k < values.length; k++) {
    const at = 4 * ((grid.rows - 1 - ((k / grid.columns) | 0)) * grid.columns + (k % grid.columns));
    pixels[at + 3] = 255;
    if (images.length === 4) {
      const r = plain[k] + 2 * emphasis * red[k];
      const g = plain[k] + 2 * emphasis * green[k];
      const b = plain[k] + 2 * emphasis * blue[k];
      const brightness = (state.kept ? DIMMED : 1) * level(values[k]);
      const scale = 255 * Math.min(brightness / (luma[0] * r + luma[1] * g + luma[2] * b || 1), 1 / Math.max(r, g, b));
      pixels[at] = r * scale;
      pixels[at + 1] = g * scale;
      pixels[at + 2] = b * scale;
    } else {
      // Other matter is grey. Where it outweighs the lit halo it shows through, as a bright clump.
      const lit = level(images.at(-1)[k]);
      const inside = Math.min(3 * lit, 1);
      const others = images.length === 2 && values[k] > 0 ? plain[k] / values[k] : 0;
      const cover = 1 - inside + inside * Math.min(Math.max((others - 0.25) / 0.4, 0), 1);
      const grey = images.length === 2 ? 255 * Math.min((DIMMED + 0.65 * inside) * level(values[k]), 1) * cover : 0;
      const shown = images.length === 2 ? 1 - cover * inside : 1;
      for (let c = 0; c < 3; c++) pixels[at + c] = shown * ramp[3 * ((255 * lit) | 0) + c] + grey;
    }
  }
  const sheet = new OffscreenCanvas(grid.columns, grid.rows);
  sheet.getContext("2d").putImageData(bitmap, 0, 0);
  return sheet;
}

// While the view moves, the colours keep the range of the picture `before`.
export function picture(box, slab, before) {
  const detail = DETAIL[state.moving ? "moving" : "still"];
  const pixels = Math.max(1.25, Math.sqrt(box.w * box.h) / detail.cells);
  const grid = { columns: Math.ceil(box.w / pixels), rows: Math.ceil(box.h / pixels), cell: pixels * box.kpc };
  const parts = partsIn(slab, (Math.hypot(box.w, box.h) / 2) * box.kpc);
  const images = project(currentFrame(), parts, state.tinted ? 4 : 1 + isHaloLit(), slab, grid, detail.points);
  const values = images.reduce((sum, image) => sum.map((value, k) => value + image[k]));
  const lit = images.length === 2 ? images[1] : null;
  const fitting = state.moving && before ? before.fitting : fittingRange(values, lit);
  const high = fitting[1] + state.peak;
  const low = Math.min(fitting[0] + state.floor, high - NARROWEST);
  const sheet = paint(images, values, grid, low, high);
  return { sheet, fitting, low, high, values, lit, cell: grid.cell, width: grid.columns * pixels, height: grid.rows * pixels };
}
