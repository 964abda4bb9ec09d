// A figure whose Python runs in the reader's browser. See the chapter "Live figures".
import { button, control, editor, element, playButton } from "./controls.js";
import { picture } from "./draw.js";

const OWN = "your own"; // As in dsz_lit.site.session
const EDITORS = { function: "Your own function", steps: "The steps" };
const SLOW = 400; // Milliseconds after which a run is worth a message

// Python in a worker. `ask` sends one request, and resolves to the reply.
function startPython({ title, runtime }, onProgress) {
  const worker = new Worker(new URL("worker.js", import.meta.url), { type: "module" });
  let answer;
  worker.onmessage = ({ data }) => ("progress" in data ? onProgress(data.progress) : answer(data));
  worker.onerror = (event) => answer({ failed: event.message ?? "its script did not load" });
  const ask = (request) => new Promise((resolve) => ((answer = resolve), worker.postMessage(request)));
  return { ready: ask({ title, runtime }), ask, end: (reply) => (worker.terminate(), answer(reply)) };
}

export function offerLive(still, spec) {
  let python = null;
  let code = spec.code; // What runs. An edit joins it only when the reader says Run
  let shown = null; // The request behind the picture
  let wanted = false, busy = null; // Whether another request is due, and the promise that all are answered
  let slow = false; // Whether the present one has taken a while
  let step = spec.timeline?.step, frames = 0, interval = 0;

  const inputs = spec.controls.map((each) => {
    const input = control(each.label, each.menu, () => refresh());
    input.set(each.index, each.options.map(([label]) => label));
    input.node.title = each.tip;
    return { ...each, ...input };
  });
  const menu = inputs.find((input) => input.name === "function");
  const timeline = control(spec.timeline?.label ?? "", false, (i) => (play.pause(), (step = i + 1), refresh()));
  const play = playButton(async () => {
    const began = performance.now();
    step = (Math.min(step, frames) % frames) + 1;
    await refresh();
    return interval - (performance.now() - began) + (step === frames ? 1000 : 0);
  });
  const drawing = picture(spec.colours);
  const numbers = element("div", { className: "readout", role: "status" });
  const printed = element("pre", { className: "printed" });
  const error = element("pre", { className: "error", role: "alert" });
  const status = element("span", { role: "status" }, "Move the controls, type your own function, and edit the steps.");
  const progress = element("progress", { hidden: true, ariaLabel: "Loading Python" });
  const start = button(`Run it here (${Math.round(spec.runtime.bytes / 1e6)} MB)`, () => refresh());
  const stop = button("Stop", () => stop.hidden || python.end({ stopped: true }));
  Object.assign(stop, { hidden: true, className: "stop" });

  const editors = Object.fromEntries(Object.entries(EDITORS).map(([name, title]) => {
    function run() {
      code = { ...code, [name]: field.text.value };
      printed.textContent = "";
      if (name === "function") menu.set(menu.options.findIndex(([label]) => label === OWN));
      if (slow) python.end({ again: true });
      refresh().then(reveal);
    }
    function restore() {
      field.text.value = spec.code[name];
      run();
    }
    const field = editor(title, spec.code[name], run);
    const hint = element("small", {}, "Ctrl+Enter runs, and Esc stops.");
    const buttons = element("div", { className: "player" }, button("Restore", restore), button("Run", run), hint);
    const section = element("details", {}, element("summary", {}, title), field.node, buttons);
    return [name, { ...field, section }];
  }));

  const controls = element("div", { className: "player" }, ...inputs.map((input) => input.node));
  const played = element("div", { className: "player" }, ...(spec.timeline ? [play.node, timeline.node] : []));
  const results = element("div", { className: "results" }, drawing.node, numbers, printed);
  const bar = element("div", { className: "player bar" }, start, stop, progress, status);
  const sections = Object.values(editors).map((each) => each.section);
  const body = element("div", { hidden: true }, controls, played, results, error, ...sections);
  const root = element("div", { className: "live", role: "group", ariaLabel: `Live: ${spec.title}` }, bar, body);
  still.before(root);
  root.addEventListener("keydown", (event) => event.key === "Escape" && stop.click());
  new IntersectionObserver(([entry]) => entry.isIntersecting || play.pause()).observe(root);

  // After Run, the reader wants to see what came of it.
  function reveal() {
    (error.textContent ? error : results).scrollIntoView({ block: "nearest" });
  }

  function request() {
    const values = (views) => inputs.filter((input) => input.view === views)
      .map((input) => [input.name, input.options[input.index()][1]]);
    const views = { ...Object.fromEntries(values(true)), ...(spec.timeline && { step }) };
    return { code, settings: Object.fromEntries(values(false)), views };
  }

  // A button that goes away hands the keyboard's focus to what takes its place.
  function say(text, working = false) {
    const hadFocus = bar.contains(document.activeElement);
    status.textContent = text;
    [start.hidden, stop.hidden, progress.hidden] = [working || Boolean(shown), !working, true];
    if (hadFocus) (working ? stop : shown ? menu.node.querySelector("select") : start).focus({ preventScroll: true });
  }

  async function ask() {
    if (!python) {
      say("Loading Python…", true);
      python = startPython(spec, (share) => {
        Object.assign(progress, { hidden: false, value: share });
        if (share >= 1) status.textContent = "Starting Python…";
      });
    }
    const state = await python.ready;
    if (!state.ready) return state;
    const sent = request(), timer = setTimeout(() => ((slow = true), say("Running…", true)), SLOW);
    const reply = await python.ask(sent);
    clearTimeout(timer);
    slow = false;
    return { ...reply, sent };
  }

  function showScene(reply) {
    ({ sent: shown, interval, frames } = reply);
    [still.hidden, body.hidden] = [true, false];
    if (spec.timeline) timeline.set(Math.min(step, frames) - 1, Array.from({ length: frames }, (_, i) => i + 1));
    drawing.show(reply.plots);
    numbers.ariaLive = play.isPlaying() ? "off" : "polite";
    numbers.replaceChildren(...reply.text.map((line) => element("div", {}, line)));
    say(code.steps === spec.code.steps ? "These are the book's steps." : "These are your steps.");
  }

  function showError({ message, editor: name, line, source }) {
    error.textContent = name ? `${EDITORS[name]}, line ${line}:\n    ${source}\n${message}` : message;
    if (name) editors[name].markLine(line), (editors[name].section.open = true);
    say(shown ? "An error. The picture is out of date." : message);
  }

  // A run that was stopped must not start again at the next move of a slider.
  function showEnd({ failed, again }) {
    python.end();
    python = null;
    if (again) return;
    wanted = false;
    code = shown?.code ?? code;
    if (failed) say(`Python failed: ${failed}. Try again.`);
    else say(shown ? "Stopped. Your text is kept, and the controls use the last code that ran." : "Stopped.");
  }

  // One request at a time. What changes meanwhile goes into the next.
  function refresh() {
    wanted = true;
    root.ariaBusy = true;
    return (busy ??= (async () => {
      while (wanted) {
        wanted = false;
        const reply = await ask();
        error.textContent = "";
        for (const each of Object.values(editors)) each.markLine();
        if (reply.printed?.length) printed.textContent = reply.printed.join("\n");
        results.classList.toggle("stale", !reply.plots);
        if (!reply.plots) play.pause();
        if (reply.plots) showScene(reply);
        else if (reply.error) showError(reply.error);
        else showEnd(reply);
      }
      busy = root.ariaBusy = null;
    })());
  }
}
