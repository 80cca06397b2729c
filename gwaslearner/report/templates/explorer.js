// Draws the chosen phenotype from the data that explorer.py embeds.
const data = JSON.parse(document.getElementById("explorer").textContent);
const [INK, GREY, PALE] = ["#1a1a1a", "#767676", "#e4e4e4"];
const SHARPNESS = 2.5;

const squeezed = (height) => Math.min(height, data.linearTo) + data.linearTo * Math.log10(Math.max(height / data.linearTo, 1));
const tickText = (value) => value.toLocaleString("en", { maximumSignificantDigits: 3 }).replace("-", "−");

function runningTotals(steps) {
  let total = 0;
  return steps.map((step) => (total += step));
}

/** Add a canvas to a block, and return ways to draw on it in the units of `xs` and `ys`, which are the axes' ends. */
function plot(block, name, [width, height], [left, top, right, bottom], xs, ys) {
  const canvas = element("canvas", { width: width * SHARPNESS, height: height * SHARPNESS, role: "img", ariaLabel: name });
  canvas.style.width = `${width}px`;
  block.querySelector(".frame").append(canvas);
  const pen = canvas.getContext("2d");
  pen.scale(SHARPNESS, SHARPNESS);
  pen.fillStyle = "white";
  pen.fillRect(0, 0, width, height);
  const x = (value) => left + ((value - xs[0]) / (xs[1] - xs[0])) * (width - left - right);
  const y = (value) => height - bottom - ((value - ys[0]) / (ys[1] - ys[0])) * (height - top - bottom);

  function trace(points) {
    pen.beginPath();
    for (const point of points) pen.lineTo(x(point[0]), y(point[1]));
  }
  function line(points, strokeStyle, lineWidth = 1, dashes = []) {
    trace(points);
    Object.assign(pen, { strokeStyle, lineWidth }).setLineDash(dashes);
    pen.stroke();
  }
  function area(points, colour) {
    trace(points);
    pen.fillStyle = colour;
    pen.fill();
  }
  function dot(across, up, radius, colour) {
    pen.beginPath();
    pen.arc(x(across), y(up), radius, 0, 2 * Math.PI);
    pen.fillStyle = colour;
    pen.fill();
  }
  /** Write at a place in pixels. */
  function text(words, across, down, { align = "center", colour = INK, turned = false } = {}) {
    pen.save();
    Object.assign(pen, { font: "12px Arial, sans-serif", textAlign: align, textBaseline: "middle", fillStyle: colour });
    pen.translate(across, down);
    pen.rotate(turned ? -Math.PI / 2 : 0);
    pen.fillText(words, 0, 0);
    pen.restore();
  }
  /** Draw the axes. A tick is a pair of its place and its text. */
  function axes(xTitle, xTicks, yTitle, yTicks) {
    line([[xs[0], ys[1]], [xs[0], ys[0]], [xs[1], ys[0]]], INK);
    let taken = 0;
    for (const [place, words] of xTicks) {
      if (x(place) - 3.5 * words.length < taken) continue;
      text(words, x(place), y(ys[0]) + 12);
      taken = x(place) + 3.5 * words.length + 3;
    }
    for (const [place, words] of yTicks) {
      text(words, left - 7, y(place), { align: "right" });
      pen.fillStyle = INK;
      pen.fillRect(left - 4, y(place) - 0.5, 4, 1);
    }
    text(xTitle, (x(xs[0]) + x(xs[1])) / 2, height - 10);
    text(yTitle, 10, (y(ys[0]) + y(ys[1])) / 2, { turned: true });
  }
  return { canvas, pen, x, y, line, area, dot, text, axes };
}

function roundTicks(low, high) {
  const decade = 10 ** Math.floor(Math.log10((high - low) / 7));
  const step = [1, 2, 5, 10].map((each) => each * decade).find((each) => (high - low) / each <= 7.001);
  const first = Math.ceil(low / step) + 0;
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, n) => (first + n) * step).map((v) => [v, tickText(v)]);
}

function drawMiami(block, { name, miami }, leads) {
  const { loci, kinds } = data;
  const reach = 1.06 * squeezed(miami.top);
  const chart = plot(block, `Miami plot of ${name}`, [1040, 430], [72, 40, 8, 40], [0, 1], [-reach, reach]);
  const bar = Math.min(Math.max(960 * loci.bin, 0.6), 3);
  for (const [side, sign] of [[miami.posterior, 1], [miami.target, -1]]) {
    runningTotals(side.steps).forEach((step, n) => {
      const [x, y] = [step / data.axisSteps, sign * squeezed(side.y[n])];
      const shade = data.shades[Math.max(loci.axis.lefts.findLastIndex((left) => left <= x + 1e-4), 0) % 2];
      chart.line([[x, 0], [x, y]], shade, bar);
      chart.dot(x, y, 1.6, shade);
    });
  }
  chart.line([[0, 0], [1, 0]], "white");
  for (const y of [loci.thresholds[0], -loci.thresholds[1]]) chart.line([[0, y], [1, y]], "#333", 0.8, [4, 3]);
  for (const [text, kind, x, height, place] of miami.labels) {
    chart.line([[x, squeezed(height)], [x, reach], [place, 1.1 * reach]], GREY, 0.6);
    chart.text(text, chart.x(place), 13, { colour: kinds.find(({ id }) => id === kind).colour });
  }
  const dots = [...leads]
    .sort((a, b) => loci.kind[b] - loci.kind[a])
    .flatMap((n) => [squeezed(loci.above[n]), -squeezed(loci.below[n])].map((y) => [loci.x[n] / data.axisSteps, y, n]));
  for (const [x, y, n] of dots) chart.dot(x, y, leads.length < 100 ? 3.6 : 2.4, kinds[loci.kind[n]].colour);
  const ticks = miami.ticks.flatMap((tick) => (tick ? [1, -1] : [1]).map((sign) => [sign * squeezed(tick), tickText(tick)]));
  chart.axes(loci.axis.title, loci.axis.names.map(([text, x]) => [x, text]), "", ticks);
  for (const [y, lines] of [[reach / 2, ["With transfer", "−log10 lfsr"]], [-reach / 2, ["Target alone", "−log10 p"]]]) {
    lines.forEach((words, n) => chart.text(words, 10 + 14 * n, chart.y(y), { turned: true }));
  }
  chart.canvas.addEventListener("pointermove", ({ offsetX, offsetY }) => {
    const zoom = 1040 / chart.canvas.clientWidth;
    const distance = ([x, y]) => Math.hypot(chart.x(x) - zoom * offsetX, chart.y(y) - zoom * offsetY);
    const [nearest] = dots.filter((each) => distance(each) < 10).sort((a, b) => distance(a) - distance(b));
    if (!nearest) return;
    const cell = (heading) => loci.rows[nearest[2]][loci.headings.indexOf(heading) - 1];
    const parts = [cell("Lead variant"), cell("Nearest gene"), `lfsr ${cell("lfsr")}`, `target p ${cell("Target p")}`];
    block.querySelector("output").value = parts.filter(Boolean).join(", ");
  });
}

function drawQq(block, { name, qq }) {
  const [expected, low, high] = qq.band;
  const end = 1.04 * expected.at(-1) + 0.01;
  const chart = plot(block, `QQ plot of ${name}`, [500, 360], [58, 12, 10, 40], [0, end], [0, 1.04 * squeezed(qq.top)]);
  const curve = (xs, ys) => xs.map((x, n) => [x, squeezed(ys[n])]);
  chart.area([...curve(expected, low), ...curve(expected, high).reverse()], PALE);
  chart.line(curve(expected, expected), GREY, 1, [4, 3]);
  qq.files.forEach((file, n) => {
    const colour = data.palette[n % data.palette.length];
    for (const [x, y] of curve(file.x, file.y)) chart.dot(x, y, 2.2, colour);
    chart.text("●", 72, 18 + 16 * n, { colour });
    chart.text(file.name, 82, 18 + 16 * n, { align: "left" });
  });
  chart.axes("Expected −log10 p", roundTicks(0, end), "Observed −log10 p", qq.ticks.map((t) => [squeezed(t), tickText(t)]));
}

function drawScatter(block, { name, clouds }) {
  for (const { source, limits, steps, gaps, tenths } of clouds) {
    const [x, y] = limits.map((limit) => 1.06 * limit);
    const chart = plot(block, `${name}: ${data.target} against ${source}`, [500, 360], [58, 12, 10, 40], [-x, x], [-y, y]);
    const [side, equal] = [2 * steps + 1, Math.min(x, y)];
    chart.line([[-x, 0], [x, 0]], PALE);
    chart.line([[0, -y], [0, y]], PALE);
    runningTotals(gaps).forEach((cell, n) => {
      chart.pen.globalAlpha = tenths[n] / 10;
      const [across, up] = [Math.floor(cell / side), cell % side].map((place, k) => (place / steps - 1) * limits[k]);
      chart.dot(across, up, Math.max(2.2, 125 / steps), data.palette[0]);
    });
    chart.pen.globalAlpha = 1;
    chart.line([[-equal, -equal], [equal, equal]], GREY, 1, [4, 3]);
    chart.axes(`${data.scale}, ${source}`, roundTicks(-x, x), `${data.scale}, ${data.target}`, roundTicks(-y, y));
  }
}

const locusRows = (data.loci?.rows ?? []).map((cells, n) => [data.phenotypes[data.loci.phenotype[n]].name, ...cells]);

function showPhenotype(number) {
  const phenotype = data.phenotypes[number];
  const leads = [...locusRows.keys()].filter((n) => data.loci.phenotype[n] === number);
  const facts = phenotype.facts.map((textContent) => element("li", { textContent }));
  document.getElementById("phenotype-facts").replaceChildren(...facts);
  const plots = { miami: [drawMiami, phenotype.miami], qq: [drawQq, phenotype.qq], scatter: [drawScatter, phenotype.clouds.length] };
  for (const [id, [draw, present]] of Object.entries(plots)) {
    const block = document.getElementById(id);
    block.querySelector(".frame").replaceChildren();
    block.hidden = !present;
    if (present) draw(block, phenotype, leads);
  }
  document.querySelector("#miami output").value = leads.length ? "Point at a lead variant to name it." : "";
  if (locusRows.length) {
    fillTable.get("own-loci")(leads.map((n) => data.loci.rows[n]));
    document.getElementById("own-loci").hidden = !leads.length || leads.length === locusRows.length;
  }
}

const picker = document.getElementById("picked");
picker.selectedIndex = data.first;
picker.addEventListener("change", () => showPhenotype(picker.selectedIndex));
showPhenotype(data.first);
fillTable.get("all-loci")?.(locusRows);
for (const part of document.querySelectorAll("#phenotype, nav [href='#phenotype']")) part.hidden = false;
