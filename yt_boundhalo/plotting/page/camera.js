// Directions of view. A basis is three unit vectors: right, up, and towards the viewer.
import { nearest } from "./data.js";

export const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const cross = (a, b) => [0, 1, 2].map((k) => a[(k + 1) % 3] * b[(k + 2) % 3] - a[(k + 2) % 3] * b[(k + 1) % 3]);
const unit = (a) => a.map((x) => x / Math.hypot(...a));
const mix = (a, s, b, t) => a.map((x, k) => s * x + t * b[k]);
const AXES = [[1, 0, 0], [0, 1, 0], [0, 0, 1]];

// The axes of the box that point right and up, as in yt.
export const PLANES = { x: [1, 2], y: [2, 0], z: [0, 1] };
export const VIEWS = ["x", "y", "z", "face-on", "edge-on"];

export function basisFor(axis, spin) {
  if (axis in PLANES) return [...PLANES[axis], "xyz".indexOf(axis)].map((k) => AXES[k]);
  const pole = unit(spin);
  const right = unit(cross(Math.abs(pole[1]) < 0.9 ? AXES[1] : AXES[0], pole));
  return axis === "face-on" ? [right, cross(pole, right), pole] : [right, pole, cross(right, pole)];
}

// The basis after the near side of the scene has been pulled right and down by so many radians.
export function turned([right, up, out], across, down) {
  const newRight = unit(mix(right, Math.cos(across), out, Math.sin(across)));
  const newUp = unit(mix(up, Math.cos(down), cross(newRight, up), -Math.sin(down)));
  return [newRight, newUp, cross(newRight, newUp)];
}

export const offsetOf = (point, centre, period) => point.map((x, k) => nearest(x - centre[k], period[k]));
export const inBasis = (offset, basis) => basis.map((direction) => dot(direction, offset));
export const fromBasis = (parts, basis) => [0, 1, 2].map((k) => dot(parts, basis.map((direction) => direction[k])));
