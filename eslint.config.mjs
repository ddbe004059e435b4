// The explorer's scripts. Each is a module, so a name that it does not import is an error.
const browser = `atob Blob clearTimeout DecompressionStream document history ImageData location navigator
  OffscreenCanvas Plotly requestAnimationFrame ResizeObserver Response setTimeout TextDecoder
  URLSearchParams window`;
const rules = `eqeqeq no-dupe-keys no-eval no-implied-eval no-redeclare no-shadow no-undef no-unreachable
  no-unused-vars no-var prefer-const use-isnan`;
const each = (words, value) => Object.fromEntries(words.split(/\s+/).map((word) => [word, value]));

export default [
  {
    files: ["yt_boundhalo/plotting/page/*.js"],
    languageOptions: { globals: each(browser, "readonly") },
    rules: {
      ...each(rules, "error"),
      "no-restricted-properties": ["error", { property: "innerHTML", message: "Names must stay text." }],
    },
  },
];
