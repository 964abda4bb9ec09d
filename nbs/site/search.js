// Quarto looks for the query as one string, and ranks every page alike. This keeps its search box, and replaces
// the two functions behind it: any of the words may match, in any order and form, and the pages for users come first.

// A page's score is multiplied by the weight of the first pattern that fits its address.
const WEIGHTS = [
  [/^(guide\/(contributing|changelog)|tutorials\/playground)/, 0.7],
  [/^guide\/(reference|command_line|checkpoint_format)/, 1.2], // They mention nearly everything, briefly
  [/^(index|guide|tutorials)/, 2.5],
  [/^paper/, 2],
  [/^(reproduce|search|bench)/, 0.9],
  [/^/, 0.5], // The internals
];
const STOP_WORDS = new Set(
  `a about an and are at be by can do does for from get have how i if in is it me my of on or should that the this to use
  want what when where which why with`.split(/\s+/),
);
// What a newcomer may call a thing, and what the book calls it. A query gains the book's words.
const BOOK_WORDS = [
  [/error.?bars?|uncertaint|confidence interval/i, "standard errors"],
  [/regression|curve.?fit|calibrat/i, "fit"],
  [/\bcontinue|pick up|carry on|crash|\bsave/i, "resume checkpoint"],
  [/cores|cpus|multiprocess|threads/i, "parallel workers"],
  [/\bslow|costly/i, "expensive"],
  [/categor/i, "Choice"],
  [/excel|\bcsv/i, "spreadsheet"],
  [/executable|external/i, "program command"],
  [/time.?(limit|out)|minutes|hours/i, "max_time"],
  [/hyper.?param/i, "tuning Optuna"],
  [/guess|starting point|warm.?start/i, "x0"],
  [/salesman|\btsp\b/i, "Permutation tour"],
  [/mistake|typo/i, "errata"],
  [/install/i, "pip venv"],
  [/matter|sensitiv/i, "importance"],
];
const WORD = /[\p{L}\p{N}]+/gu;
const PROSE = /^\p{Lu}.{40,}[.?:]$/u; // A line that is a paragraph, and not code
const EXCERPT = 200; // Characters

async function buildIndex() {
  const [{ default: MiniSearch }, { stemmer }, sections] = await Promise.all([
    import("./vendor/minisearch.js"),
    import("./vendor/stemmer.js"),
    fetch(new URL("../search.json", import.meta.url)).then((response) => response.json()),
  ]);
  // The book spells "minimise", and the code "minimize".
  const stem = (word) => stemmer(word.toLowerCase().replace(/(?<=...)is(?=e[drs]?$|ing$|ation$)/, "iz"));
  const index = new MiniSearch({
    idField: "objectID",
    fields: ["title", "section", "prose", "text"],
    storeFields: ["title", "section", "text", "href", "crumbs"],
    tokenize: (text) => [...(text.match(WORD) ?? []), ...(text.match(/\w+_\w+/g) ?? [])], // max_evals, whole too
    processTerm: (word) => (STOP_WORDS.has(word.toLowerCase()) ? null : stem(word)),
    searchOptions: {
      boost: { title: 2.5, section: 2.5, text: 0.5 },
      boostDocument: (id, term, { href }) => WEIGHTS.find(([pattern]) => pattern.test(href))[1],
      prefix: (term, i, terms) => i === terms.length - 1, // The reader may still be typing
      fuzzy: (term) => term.length > 5 && !isKnown(term) && 1, // Or have misspelt a word
    },
  });
  const isKnown = (term) => index.search(term, { processTerm: (same) => same, fuzzy: false }).length > 0;
  for (const each of sections) {
    const lines = each.text.split("\n").filter((line) => line !== each.section && !line.startsWith("Download this page"));
    index.add({ ...each, text: lines.join("\n"), prose: lines.filter((line) => PROSE.test(line)).join("\n") });
  }
  return { index, stem };
}

// The line of a section that has the most words of the query, in prose if possible. The text is escaped HTML.
function excerpt({ text, terms }, stem) {
  const matches = (word) => terms.includes(stem(word));
  const merit = (line) => new Set(line.match(WORD)?.filter(matches).map(stem)).size * (PROSE.test(line) ? 3 : 1);
  const lines = text.split("\n").filter((line) => !/[$\\]/.test(line)); // A docstring may hold TeX
  const opening = lines.find((line) => PROSE.test(line)) ?? ""; // In case only the heading matches
  const line = lines.reduce((best, each) => (merit(each) > merit(best) ? each : best), opening);
  const first = [...line.matchAll(WORD)].find(([word]) => matches(word));
  const start = first?.index > EXCERPT / 2 ? line.lastIndexOf(" ", first.index - EXCERPT / 4) + 1 : 0;
  const end = line.indexOf(" ", start + EXCERPT);
  const part = (start ? "… " : "") + (end < 0 ? line.slice(start) : `${line.slice(start, end)} …`);
  const mark = (word) => (word[0] !== "&" && matches(word) ? `<mark class="search-match">${word}</mark>` : word);
  return { html: part.replace(/&#?\w+;|[\p{L}\p{N}]+/gu, mark), word: first?.[0] };
}

let built;
window.readSearchData = () => (built ??= buildIndex());
window.fuseSearch = (query, { index, stem }, { limit }) => {
  const added = BOOK_WORDS.filter(([pattern]) => pattern.test(query)).map(([, words]) => words);
  return index.search([...added, query].join(" ")).slice(0, limit).map((result) => {
    const [page, anchor] = result.href.split("#");
    const { html, word } = excerpt(result, stem);
    const href = `${page}?q=${encodeURIComponent(word ?? query)}${anchor ? `#${anchor}` : ""}`;
    return { title: result.title, section: result.section, crumbs: result.crumbs, href, text: html };
  });
};
