// Gives the still of each widget a play button and two controls. The frames come from dsz_lit.site.player.
const FRAMES = new URL("../frames/", import.meta.url);
const AHEAD = 4; // Frames fetched in advance while playing

function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

async function fetchJson(url) {
  const response = await fetch(url);
  if (!response.ok) throw new Error(`${url}: ${response.status}`);
  return response.json();
}

// A slider or a menu over a list of labels. Its value is an index into the list.
function control(name, isMenu, onInput) {
  const input = isMenu ? element("select") : element("input", { type: "range", min: 0 });
  const readout = element("output");
  input.setAttribute("aria-label", name);
  input.addEventListener("input", () => onInput(Number(input.value)));
  function set(labels, index) {
    if (isMenu && !input.length) input.append(...labels.map((label, i) => new Option(label, i)));
    if (!isMenu) {
      input.max = labels.length - 1;
      input.setAttribute("aria-valuetext", (readout.textContent = labels[index]));
    }
    input.value = index;
  }
  return { node: element("div", { className: "control" }, element("span", {}, name), input, readout), set };
}

// Where the played control goes in a row with other labels: to the nearest value.
function nearest(labels, label) {
  const gaps = labels.map((other) => Math.abs(parseFloat(other) - parseFloat(label)));
  return gaps.indexOf(Math.min(...gaps));
}

async function addPlayer(still, widget) {
  const folder = new URL(`${await fetchJson(new URL(`${widget}.json`, FRAMES))}/`, FRAMES);
  const { names, menu, rows, start } = await fetchJson(new URL("player.json", folder));
  let [row, column] = start;
  let playing = null; // An object of its own for each press of play, so that an earlier loop ends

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
    chosen.set(rows.map((each) => each.label), i);
    played.set(rows[i].columns, j);
    const image = await load(i, j);
    if (i !== row || j !== column) return; // The reader has moved on
    warning.hidden = Boolean(image);
    if (image) still.src = image.src;
    else pause();
    describe(i);
  }

  // The caption was written for the row that the page opens with.
  const [caption, alt] = [still.closest("figure")?.querySelector("figcaption"), still.alt];
  const written = [...(caption?.childNodes ?? [])];
  function describe(i) {
    still.alt = i === start[0] ? alt : `Now with ${names[0]}${menu ? ":" : " ="} ${rows[i].label}.`;
    caption?.replaceChildren(...(i === start[0] ? written : [still.alt]));
  }

  function pause() {
    playing = null;
    button.textContent = "Play";
  }

  async function play() {
    const press = (playing = {});
    button.textContent = "Pause";
    while (playing === press) {
      const { columns, interval } = rows[row];
      for (let k = 1; k <= AHEAD; k++) load(row, (column + k) % columns.length);
      await show(row, (column + 1) % columns.length);
      const isLast = column === rows[row].columns.length - 1;
      await new Promise((wake) => setTimeout(wake, interval + (isLast ? 1000 : 0)));
    }
  }

  const button = element("button", { type: "button", onclick: () => (playing ? pause() : play()) }, "Play");
  const warning = element("p", { hidden: true }, "This frame did not load, so the picture is out of date.");
  const chosen = control(names[0], menu, (i) => show(i, nearest(rows[i].columns, rows[row].columns[column])));
  const played = control(names[1], false, (j) => (pause(), show(row, j)));
  const controls = [button, played.node, ...(rows.length > 1 ? [chosen.node] : []), warning];
  (still.closest("p") ?? still).before(element("div", { className: "player" }, ...controls));
  new IntersectionObserver(([entry]) => entry.isIntersecting || pause()).observe(still);
  await show(row, column);
}

for (const marker of document.querySelectorAll("[data-widget]")) {
  const stills = [...marker.closest(".cell").querySelectorAll("img")];
  const still = stills.findLast((image) => image.compareDocumentPosition(marker) & Node.DOCUMENT_POSITION_FOLLOWING);
  const observer = new IntersectionObserver(
    (entries) => {
      if (!entries.some((entry) => entry.isIntersecting)) return;
      observer.disconnect();
      addPlayer(still, marker.dataset.widget).catch((error) => console.warn("No player:", error));
    },
    { rootMargin: "400px" },
  );
  observer.observe(still);
}
