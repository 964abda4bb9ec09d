// The parts that the player and the live figure are built from. Text always goes in as text.
export function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

export function button(text, onclick) {
  return element("button", { type: "button", onclick }, text);
}

export async function fetchJson(url) {
  const response = await fetch(url);
  if (!response.ok) throw new Error(`${url}: ${response.status}`);
  return response.json();
}

// A slider or a menu over a list of labels. Its value is an index into the list.
export function control(name, isMenu, onInput) {
  const input = isMenu ? element("select") : element("input", { type: "range", min: 0 });
  const readout = element("output", { ariaHidden: "true" });
  let labels = [];
  function set(index, newLabels = labels) {
    if (isMenu && newLabels !== labels) input.replaceChildren(...newLabels.map((text, i) => new Option(text, i)));
    labels = newLabels;
    if (!isMenu) {
      input.max = labels.length - 1;
      input.ariaValueText = readout.textContent = labels[index];
    }
    input.value = index;
  }
  input.ariaLabel = name;
  input.oninput = () => (set(Number(input.value)), onInput(Number(input.value)));
  const node = element("div", { className: "control" }, element("span", {}, name), input, isMenu ? "" : readout);
  return { node, set, index: () => Number(input.value) };
}

// A button that calls `advance` again and again, and waits for as many milliseconds as that returns.
export function playButton(advance) {
  let playing = null; // An object of its own for each press, so that an earlier loop ends
  function pause() {
    playing = null;
    node.textContent = "Play";
  }
  async function play() {
    const press = (playing = {});
    node.textContent = "Pause";
    while (playing === press) {
      const wait = await advance();
      await new Promise((wake) => setTimeout(wake, wait));
    }
  }
  const node = button("Play", () => (playing ? pause() : play()));
  return { node, pause, isPlaying: () => playing !== null };
}

// A text area for Python, with line numbers. Tab leaves it, as everywhere; Enter keeps the indentation.
export function editor(name, source, onRun) {
  const text = element("textarea", { value: source, ariaLabel: name, wrap: "off", spellcheck: false });
  const numbers = element("div", { className: "numbers", ariaHidden: "true" });
  text.autocapitalize = "off";
  text.setAttribute("autocorrect", "off");
  function markLine(faulty) {
    text.rows = text.value.split("\n").length + 1;
    const lines = Array.from({ length: text.rows - 1 }, (_, i) => i + 1);
    numbers.replaceChildren(...lines.map((n) => element("div", { className: n === faulty ? "faulty" : "" }, n)));
  }
  text.oninput = () => markLine();
  text.onkeydown = (event) => {
    if (event.key !== "Enter" || event.isComposing) return;
    event.preventDefault();
    if (event.ctrlKey || event.metaKey || event.shiftKey) return onRun();
    const line = text.value.slice(0, text.selectionStart).split("\n").at(-1);
    const indent = line.match(/^ */)[0] + (line.trimEnd().endsWith(":") ? "    " : "");
    document.execCommand("insertText", false, `\n${indent}`); // Unlike setting the value, it can be undone
  };
  markLine();
  return { node: element("div", { className: "editor" }, numbers, text), text, markLine };
}
