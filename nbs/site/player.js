// Gives the still of each widget its controls: those of a live figure, or a player of recorded frames.
import { control, element, fetchJson, playButton } from "./controls.js";
import { offerLive } from "./live.js";

const FRAMES = new URL("../frames/", import.meta.url);
const AHEAD = 4; // Frames fetched in advance while playing

// Where the played control goes in a row with other labels: to the nearest value.
function nearest(labels, label) {
  const gaps = labels.map((other) => Math.abs(parseFloat(other) - parseFloat(label)));
  return gaps.indexOf(Math.min(...gaps));
}

async function addPlayer(still, folder) {
  const { names, rows, start } = await fetchJson(new URL("player.json", folder));
  let [row, column] = start;

  const frames = new Map();
  function load(i, j) {
    const url = new URL(`${i}-${j}.webp`, folder).href;
    if (!frames.has(url)) {
      const image = element("img", { src: url });
      frames.set(url, image.decode().then(() => image, () => void frames.delete(url)));
    }
    return frames.get(url);
  }

  async function show(i, j) {
    [row, column] = [i, j];
    played.set(j, rows[i].columns);
    const image = await load(i, j);
    if (i !== row || j !== column) return; // The reader has moved on
    warning.hidden = Boolean(image);
    if (image) still.src = image.src;
    else play.pause();
    describe(i);
  }

  // The caption was written for the row that the page opens with.
  const [caption, alt] = [still.closest("figure")?.querySelector("figcaption"), still.alt];
  const written = [...(caption?.childNodes ?? [])];
  function describe(i) {
    still.alt = i === start[0] ? alt : `Now with ${names[0]}: ${rows[i].label}.`;
    caption?.replaceChildren(...(i === start[0] ? written : [still.alt]));
  }

  const play = playButton(async () => {
    const { columns, interval } = rows[row];
    for (let k = 1; k <= AHEAD; k++) load(row, (column + k) % columns.length);
    await show(row, (column + 1) % columns.length);
    return interval + (column === rows[row].columns.length - 1 ? 1000 : 0);
  });
  const warning = element("p", { hidden: true }, "This frame did not load, so the picture is out of date.");
  const chosen = control(names[0], true, (i) => show(i, nearest(rows[i].columns, rows[row].columns[column])));
  const played = control(names[1], false, (j) => (play.pause(), show(row, j)));
  const controls = [play.node, played.node, ...(rows.length > 1 ? [chosen.node] : []), warning];
  chosen.set(row, rows.map((each) => each.label));
  (still.closest("p") ?? still).before(element("div", { className: "player" }, ...controls));
  new IntersectionObserver(([entry]) => entry.isIntersecting || play.pause()).observe(still);
  await show(row, column);
}

function whenNear(node) {
  return new Promise((resolve) => {
    const watch = (entries) => entries.some((entry) => entry.isIntersecting) && resolve();
    new IntersectionObserver(watch, { rootMargin: "400px" }).observe(node);
  });
}

async function addControls(marker) {
  const images = [...marker.closest(".cell").querySelectorAll("img")];
  const still = images.findLast((image) => image.compareDocumentPosition(marker) & Node.DOCUMENT_POSITION_FOLLOWING);
  const { live, frames } = await fetchJson(new URL(`${marker.dataset.widget}.json`, FRAMES));
  if (live) offerLive(still.closest("figure") ?? still, live);
  if (frames) await whenNear(still).then(() => addPlayer(still, new URL(`${frames}/`, FRAMES)));
}

for (const marker of document.querySelectorAll("[data-widget]")) {
  addControls(marker).catch((error) => console.warn("No controls:", error));
}
