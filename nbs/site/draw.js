// Draws the scenes of dsz_lit.site.scene. It knows marks and axes, and nothing of any algorithm.
import { element } from "./controls.js";

const FONT = "11px system-ui, sans-serif";
const BANDS = 10; // Shades of a map

function ticksOf({ range: [low, high], ticks, decades }) {
  if (ticks) return ticks;
  const least = (high - low) / 5, power = 10 ** Math.floor(Math.log10(least));
  const gap = Math.max([1, 2, 5, 10].find((each) => each * power >= least) * power, decades && high - low > 2 ? 1 : 0);
  const places = Array.from({ length: 6 }, (_, i) => (Math.ceil(low / gap) + i) * gap);
  const plain = (value) => Number(value.toPrecision(6));
  const tenTo = (at) => (Math.abs(at) > 2 ? (10 ** at).toExponential(gap < 1 ? 1 : 0) : Number((10 ** at).toPrecision(3)));
  return places.filter((at) => at <= high + gap / 1e6).map((at) => [at, String((decades ? tenTo : plain)(at))]);
}

// The value of a square grid at a place between its points, with u and v from 0 to 1.
function between(grid, side, u, v) {
  const x = u * (side - 1), y = v * (side - 1), i = Math.floor(x), j = Math.floor(y);
  const at = i * side + j, a = x - i, b = y - j;
  const left = (1 - b) * grid[at] + b * grid[at + 1], right = (1 - b) * grid[at + side] + b * grid[at + side + 1];
  return (1 - a) * left + a * right;
}

// Cover the whole plot with the [red, green, blue, alpha] that `colourAt` gives each place.
function raster(pen, { left, top, width, height }, colourAt) {
  const size = Math.min(Math.ceil(width * devicePixelRatio), 360), image = new ImageData(size, size);
  for (let y = 0; y < size; y++) {
    for (let x = 0; x < size; x++) {
      const colour = colourAt((x + 0.5) / size, 1 - (y + 0.5) / size);
      if (colour) image.data.set(colour, 4 * (y * size + x));
    }
  }
  const layer = element("canvas", { width: size, height: size });
  layer.getContext("2d").putImageData(image, 0, 0);
  pen.drawImage(layer, left, top, width, height);
}

function rgba(hex, opacity) {
  return [...[1, 3, 5].map((i) => parseInt(hex.slice(i, i + 2), 16)), 255 * opacity];
}

function polygon(pen, points) {
  pen.beginPath();
  for (const [x, y] of points) pen.lineTo(x, y);
}

const SYMBOLS = {
  speck: (pen, x, y) => pen.fillRect(x - 1, y - 1, 2, 2),
  dot(pen, x, y) {
    pen.beginPath();
    pen.arc(x, y, 3, 0, 2 * Math.PI);
    outlined(pen);
  },
  cross(pen, x, y) {
    for (const d of [-3, 3]) polygon(pen, [[x - d, y - 3], [x + d, y + 3]]), pen.stroke();
  },
  star(pen, x, y) {
    const corner = (i, r = i % 2 ? 3 : 7) => [x + r * Math.sin((i * Math.PI) / 5), y - r * Math.cos((i * Math.PI) / 5)];
    polygon(pen, Array.from({ length: 11 }, (_, i) => corner(i)));
    outlined(pen);
  },
};

function outlined(pen) {
  Object.assign(pen, { strokeStyle: "black", lineWidth: 0.5 });
  pen.fill();
  pen.stroke();
}

// Each kind of mark, given its points in pixels.
const MARKS = {
  dots: (pen, { symbol }, points) => points.forEach(([x, y]) => SYMBOLS[symbol](pen, x, y)),
  line(pen, { opacity }, points) {
    pen.globalAlpha = opacity;
    polygon(pen, points.filter(([, y]) => !Number.isNaN(y)));
    pen.stroke();
  },
  boxes(pen, { opacity }, points) {
    pen.lineWidth = 1;
    for (let i = 0; i < points.length; i += 4) {
      polygon(pen, points.slice(i, i + 4));
      pen.closePath();
      pen.globalAlpha = opacity;
      pen.fill();
      pen.globalAlpha = 1;
      pen.stroke();
    }
  },
  words(pen, { words }, points) {
    Object.assign(pen, { textAlign: "center", textBaseline: "middle" });
    points.forEach(([x, y], i) => pen.fillText(words[i], x, y));
  },
  map(pen, { grid, side }, _, frame) {
    const greys = Array.from({ length: BANDS + 1 }, (_, i) => [...Array(3).fill(160 + (95 * i) / BANDS), 255]);
    const hole = rgba(pen.fillStyle, 0.15);
    raster(pen, frame, (u, v) => greys[Math.floor(BANDS * between(grid, side, u, v))] ?? hole);
  },
  region(pen, { grids, side, opacity }, _, frame) {
    const tint = rgba(pen.fillStyle, opacity);
    raster(pen, frame, (u, v) => grids.every((grid) => between(grid, side, u, v) <= 0) && tint);
  },
};

function penFor(canvas, width, height) {
  Object.assign(canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
  canvas.style.height = `${height}px`;
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = FONT;
  return pen;
}

function drawMark(pen, mark, colours, points, frame) {
  pen.save();
  pen.fillStyle = pen.strokeStyle = colours[mark.colour] ?? mark.colour;
  pen.lineWidth = 1.6;
  MARKS[mark.kind](pen, mark, points, frame);
  pen.restore();
}

function drawPlot(canvas, { x, y, marks, square }, colours) {
  const [left, right, bottom] = square ? [24, 11, 18] : [52, 18, 34];
  const width = canvas.clientWidth - left - right, top = 6;
  const height = square ? width : Math.min(0.75 * width, 170);
  if (width <= 0) return;
  const pen = penFor(canvas, canvas.clientWidth, top + height + bottom);
  // A canvas fails on huge coordinates, which a deep close-up would give.
  const share = (value, [low, high]) => Math.min(Math.max((value - low) / (high - low), -1e4), 1e4);
  const across = (value) => left + width * share(value, x.range);
  const up = (value) => top + height * (1 - share(value, y.range));

  Object.assign(pen, { textAlign: "center", textBaseline: "top", fillStyle: "#22272e", strokeStyle: "#8c959f" });
  for (const [at, text] of ticksOf(x)) pen.fillText(text, across(at), top + height + 5);
  pen.fillText(x.label, left + width / 2, top + height + 20);
  pen.save();
  pen.rotate(-Math.PI / 2);
  pen.fillText(y.label, -top - height / 2, 1);
  pen.restore();
  Object.assign(pen, { textAlign: "right", textBaseline: "middle" });
  for (const [at, text] of ticksOf(y)) pen.fillText(text, left - 4, up(at), left - 4);
  pen.strokeRect(left, top, width, height);

  pen.beginPath();
  pen.rect(left - 3, top - 3, width + 6, height + 6);
  pen.clip();
  for (const mark of marks) {
    const { xy = [] } = mark;
    const points = Array.from({ length: xy.length / 2 }, (_, i) => [across(xy[2 * i]), up(xy[2 * i + 1])]);
    drawMark(pen, mark, colours, points, { left, top, width, height });
  }
}

// A sample of a mark beside its meaning.
function keyEntry(mark, colours) {
  const canvas = element("canvas"), box = [[1, 2], [17, 2], [17, 12], [1, 12]];
  const sample = { dots: [[9, 7]], line: [[1, 7], [17, 7]] }[mark.kind];
  const shown = sample ? mark : { kind: "boxes", colour: mark.colour, opacity: mark.opacity };
  drawMark(penFor(canvas, 18, 14), shown, colours, sample ?? box);
  return element("span", {}, canvas, mark.meaning);
}

// A picture that is made once, and then shows one list of plots after another.
export function picture(colours) {
  const row = element("div", { className: "plots" }), key = element("div", { className: "key" });
  let plots = [];
  function show(newPlots = plots) {
    plots = newPlots;
    while (row.children.length > plots.length) row.lastChild.remove();
    plots.forEach(({ title, square, wide }, i) => {
      const node = row.children[i] ?? row.appendChild(element("div", {}, element("div"), element("canvas")));
      node.className = square ? "square" : wide ? "chart wide" : "chart";
      node.firstChild.textContent = title;
      Object.assign(node.lastChild, { role: "img", ariaLabel: title });
    });
    plots.forEach((plot, i) => drawPlot(row.children[i].lastChild, plot, colours));
    const meanings = new Map(plots.flatMap((plot) => plot.marks).map((mark) => [mark.meaning, mark]));
    meanings.delete("");
    key.replaceChildren(...[...meanings.values()].map((mark) => keyEntry(mark, colours)));
  }
  addEventListener("resize", () => show());
  return { node: element("div", {}, row, key), show };
}
