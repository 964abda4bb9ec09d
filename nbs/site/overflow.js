// A phone shows no scroll bar, so "100%" at the edge of a wide table can read as "1". Whatever scrolls sideways
// fades at an edge that hides something, and says so in words unless it is source code.
const BOXES = "table, pre, div.sourceCode, .math.display, .cell-output, p, dd";
const hints = new Map();

function update(box) {
  const hidden = getComputedStyle(box).overflowX === "visible" ? 0 : box.scrollWidth - box.clientWidth;
  box.classList.toggle("more-left", hidden > 1 && box.scrollLeft > 1);
  box.classList.toggle("more-right", hidden - box.scrollLeft > 1);
  if (hidden > 1 && !hints.has(box) && !box.closest(".sourceCode")) {
    const hint = Object.assign(document.createElement("span"), { className: "scroll-hint" });
    hint.textContent = "Scroll sideways for the rest →";
    box.before(hint);
    hints.set(box, hint);
  }
  if (hints.has(box)) hints.get(box).hidden = hidden <= 1;
}

// A name, or a number with its interval, stays on one line. Words may wrap, and a sentence gets some room.
for (const cell of document.querySelectorAll("main td")) {
  if (cell.textContent.length > 24) cell.classList.add("long");
  else if (!/\p{L}{3},? /u.test(cell.textContent)) cell.classList.add("short");
}

const boxes = document.querySelector("main").querySelectorAll(BOXES);
const resized = new ResizeObserver((entries) => entries.forEach((entry) => update(entry.target)));
for (const box of boxes) {
  resized.observe(box);
  box.addEventListener("scroll", () => update(box), { passive: true });
}
// A formula gets its width from KaTeX and its fonts, which changes what is in a box but not always the box.
addEventListener("load", () => document.fonts.ready.then(() => boxes.forEach(update)));
