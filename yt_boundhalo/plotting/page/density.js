// The projected density. Each point goes to the level of a pyramid whose cells match its kernel, so
// a wide kernel costs no more than a narrow one.
import { data, nearest } from "./data.js";

const LEVELS = 9;
const MARGIN = 4; // cells around each level, for kernels that are centred outside the view
const KERNEL_CELLS = 3; // a level's blur, as the radius of the kernel that it stands for
const DECODE = Float64Array.from({ length: 256 }, (_, code) => 2 ** ((code - 255) / data.stepsPerOctave));

function pyramid(columns, rows) {
  return Array.from({ length: LEVELS }, (_, level) => {
    const [w, h] = [columns, rows].map((n) => Math.ceil(n / 2 ** level) + 2 * MARGIN);
    return { w, h, shrink: 2 ** -level, cells: new Float32Array(w * h) };
  });
}

function deposit({ w, h, shrink, cells }, x, y, mass) {
  const u = x * shrink + MARGIN - 0.5;
  const v = y * shrink + MARGIN - 0.5;
  if (u < 0 || v < 0 || u >= w - 1 || v >= h - 1) return;
  const i = u | 0;
  const j = v | 0;
  const upper = mass * (v - j);
  const at = j * w + i;
  cells[at] += (mass - upper) * (1 - u + i);
  cells[at + 1] += (mass - upper) * (u - i);
  cells[at + w] += upper * (1 - u + i);
  cells[at + w + 1] += upper * (u - i);
}

function blur({ w, cells }) {
  for (const step of [1, w]) {
    const old = cells.slice();
    for (let k = 2 * step; k < cells.length - 2 * step; k++) {
      cells[k] = (6 * old[k] + 4 * (old[k - step] + old[k + step]) + old[k - 2 * step] + old[k + 2 * step]) / 16;
    }
  }
}

function addCoarse(fine, coarse) {
  const from = coarse.cells;
  for (let j = 0; j < fine.h; j++) {
    const v = (j - MARGIN + 0.5) / 2 + MARGIN - 0.5;
    const t = v % 1;
    for (let i = 0; i < fine.w; i++) {
      const u = (i - MARGIN + 0.5) / 2 + MARGIN - 0.5;
      const s = u % 1;
      const at = (v | 0) * coarse.w + (u | 0);
      const below = from[at] + s * (from[at + 1] - from[at]);
      const above = from[at + coarse.w] + s * (from[at + coarse.w + 1] - from[at + coarse.w]);
      fine.cells[j * fine.w + i] += (below + t * (above - below)) / 4;
    }
  }
}

function collapse(levels, { columns, rows, cell }) {
  for (let level = LEVELS - 1; level >= 0; level--) {
    blur(levels[level]);
    if (level < LEVELS - 1) addCoarse(levels[level], levels[level + 1]);
  }
  const { w, cells } = levels[0];
  const image = new Float32Array(columns * rows);
  const area = cell * cell;
  for (let j = 0; j < rows; j++) {
    for (let i = 0; i < columns; i++) image[j * columns + i] = cells[(j + MARGIN) * w + i + MARGIN] / area;
  }
  return image;
}

// Call visit(k, x, y) for every `stride`th point of a sample that is within the slab. x and y are
// in kpc from the middle of the view.
export function eachPoint(frame, steps, sample, stride, { centre, basis, halfDepth }, visit) {
  const [[rx, ry, rz], [ux, uy, uz], [ox, oy, oz]] = basis;
  const [px, py, pz] = frame.period;
  const [x0, y0, z0] = sample.centre.map((x, k) => nearest(x - centre[k], frame.period[k]));
  const { step, first, count } = sample;
  const mayWrap = [x0, y0, z0].some((x, k) => frame.period[k] && Math.abs(x) + 32767 * step > frame.period[k] / 2);
  for (let k = first; k < first + count; k += stride) {
    let x = x0 + steps[3 * k] * step;
    let y = y0 + steps[3 * k + 1] * step;
    let z = z0 + steps[3 * k + 2] * step;
    if (mayWrap) {
      x = nearest(x, px);
      y = nearest(y, py);
      z = nearest(z, pz);
    }
    if (Math.abs(x * ox + y * oy + z * oz) <= halfDepth) visit(k, x * rx + y * ry + z * rz, x * ux + y * uy + z * uz);
  }
}

// Images in Msun per square kpc, of `columns` by `rows` cells of a side `cell`, from the lower left.
// Each of the `parts` is a sample, and the share of its mass that goes to each image. At most about
// `most` points are drawn, and the largest samples are thinned first.
export function project(frame, parts, images, slab, grid, most) {
  const pyramids = Array.from({ length: images }, () => pyramid(grid.columns, grid.rows));
  const { steps, codes } = frame.points;
  const [perKpc, middleX, middleY] = [1 / grid.cell, grid.columns / 2, grid.rows / 2];
  let each = most;
  while (parts.reduce((sum, { sample }) => sum + Math.min(sample.count, each), 0) > most && each > 8) each /= 1.5;
  for (const { sample, shares } of parts) {
    const stride = Math.max(Math.ceil(sample.count / each), 1);
    const heaviest = (sample.heaviest * sample.count) / Math.ceil(sample.count / stride);
    const top = Math.log2((sample.widest * Math.cbrt(stride) * perKpc) / KERNEL_CELLS);
    shares.forEach((share, image) => {
      if (!share) return;
      const levels = pyramids[image];
      eachPoint(frame, steps, sample, stride, slab, (k, across, up) => {
        const x = across * perKpc + middleX;
        const y = up * perKpc + middleY;
        const mass = share * heaviest * DECODE[codes[2 * k + 1]];
        const level = Math.min(Math.max(top + (codes[2 * k] - 255) / data.stepsPerOctave, 0), LEVELS - 1.001);
        const finer = level | 0;
        deposit(levels[finer], x, y, mass * (1 - level + finer));
        if (level > finer) deposit(levels[finer + 1], x, y, mass * (level - finer));
      });
    });
  }
  return pyramids.map((levels) => collapse(levels, grid));
}
