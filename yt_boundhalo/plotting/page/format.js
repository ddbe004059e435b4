// Words and numbers for people. Text from a catalog only ever reaches the page through textContent.

export const byId = (id) => document.getElementById(id);

export function element(tag, text, parent) {
  const made = parent.appendChild(document.createElement(tag));
  made.textContent = text;
  return made;
}

export const powerOfTen = (n) => `10${[...String(n)].map((c) => "⁰¹²³⁴⁵⁶⁷⁸⁹"[c] ?? "⁻").join("")}`;

export function number(value) {
  if (!Number.isFinite(value)) return "–";
  const size = Math.abs(value);
  if (Number.isInteger(value) && size < 1e7) return value.toLocaleString("en");
  if (size >= 1e-2 && size < 1e5) return Number(value.toPrecision(3)).toLocaleString("en", { maximumFractionDigits: 4 });
  const [digits, power] = value.toExponential(2).split("e");
  return `${digits}×${powerOfTen(Number(power))}`;
}

// The reverse of `number`, which also takes 1e12, 10^12 and 3 x 10^12. It is NaN for any other text.
export function parseNumber(text) {
  const plain = text
    .replace(/[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+/, (power) => `^${[...power].map((c) => (c === "⁻" ? "-" : "⁰¹²³⁴⁵⁶⁷⁸⁹".indexOf(c))).join("")}`)
    .replace(/\s|,(?=\d{3}(?!\d))/g, "")
    .replaceAll("−", "-")
    .replace(/^(-?)10\^/, (_, sign) => `${sign}1e`)
    .replace(/[×x*]10\^/, "e");
  return plain ? Number(plain) : NaN;
}

// Plotly reads tags in its texts, and a user's name for a field must stay text.
export const forPlotly = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll("%{", "% {");

const UNITS = { Msun: "M☉", "Msun/yr": "M☉/yr", kpc: "proper kpc" };
export const unitName = (unit) => UNITS[unit] ?? unit.replace(/\*\*2\b(?!\.)/g, "²").replace(/\*\*3\b(?!\.)/g, "³");
export const quantity = (value, unit) => `${number(value)} ${unitName(unit)}`.trim();
export const titled = (label, unit) => (unit ? `${label} (${unitName(unit)})` : label);
export const SPECIES_NAMES = { dark: "Dark matter", gas: "Gas", stars: "Stars" };
export const PICKED = "#ffd84d";
