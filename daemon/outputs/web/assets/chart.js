// A chart of irradiance against time. Its legend reads out the values under the pointer or the arrow keys.
//
// Positions are fractions of the plot, from 0 at the left or top to 1 at the right or bottom. Lines stretch with the
// card while text keeps its size, so nothing here needs to know the screen's width. Charts of one group share a cursor.

const VIEW_BOX_SIZE = 1000;
const MAX_IRRADIANCE = 2225; // W/m2: no sky gives more
const MIN_SCALE = 100; // W/m2
const QUARTER_HOUR = 900; // every zone's hours begin on one
const MAX_HOUR_STEPS = 6.5; // across a chart
const KEY_STEPS = { ArrowLeft: -1, ArrowRight: 1, PageDown: -12, PageUp: 12, Home: -Infinity, End: Infinity };

const cursorTimes = new Map(); // the end of the interval under the cursor, by group
const drawnAxes = new Map(); // the axis as it was last drawn, by group

// Return a card with a chart. Without a cursor, the legend reads out the interval `defaultIndex`, or none if that is -1.
// `axis` has a `group`, the `ends` of its intervals, their length in `seconds`, the `zone`, and `now` or null.
// A curve has a `label`, a `style` and `values`. With `low` values too, it is a band.
function chart(title, axis, allCurves, defaultIndex) {
  const curves = allCurves.filter((curve) => curve.values?.some((value) => value != null));
  const start = axis.ends[0] - axis.seconds;
  const end = axis.ends.at(-1);
  const cursorIndex = axis.ends.indexOf(cursorTimes.get(axis.group));
  const index = cursorIndex < 0 ? defaultIndex : cursorIndex;
  drawnAxes.set(axis.group, { ...axis, start, end, index });

  const interval = index < 0 ? "" : formatInterval(axis.zone, axis.ends[index], axis.seconds);
  const slider = {
    "data-group": axis.group,
    tabindex: 0,
    role: "slider",
    "aria-label": `Chart of ${title.textContent}`,
    "aria-valuemin": 0,
    "aria-valuemax": axis.ends.length - 1,
    "aria-valuenow": Math.max(index, 0),
    "aria-valuetext": joinWithDots(interval, ...curves.map((curve) => `${curve.label} ${readOut(curve, index)}`)),
  };
  const legend = curves.map((curve) =>
    h("li", h(`i.${curve.style}`), curve.label, " ", index >= 0 && h("b", readOut(curve, index))),
  );
  return h(
    "div.card.chart",
    h("div.heading", title, h("p", joinWithDots(interval, "W/m²"))),
    h("ul.legend", legend),
    h("div.plot", slider, drawPlot(axis, start, end, curves, cursorIndex)),
  );
}

// Return the SVG of a chart from `start` to `end`: its grid, its curves, and lines at the present and the cursor.
function drawPlot(axis, start, end, curves, cursorIndex) {
  const { top, gridStep } = verticalScale(curves);
  const xOfTime = (time) => (time - start) / (end - start);
  const xOfIndex = (index) => xOfTime(axis.ends[index] - axis.seconds / 2);
  const yOfValue = (value) => 1 - Math.min(Math.max(value, 0) / top, 1);
  const paths = curves.toReversed().map((curve) => h(`path.${curve.style}`, { d: pathData(curve, xOfIndex, yOfValue) }));
  return h(
    "svg",
    { "aria-hidden": true },
    gridLines(top, gridStep, yOfValue),
    hourLabels(axis.zone, start, end, xOfTime),
    h("svg", { viewBox: `0 0 ${VIEW_BOX_SIZE} ${VIEW_BOX_SIZE}`, preserveAspectRatio: "none" }, paths),
    axis.now > start && axis.now < end && verticalLine("now", xOfTime(axis.now)),
    cursorIndex >= 0 && verticalLine("cursor", xOfIndex(cursorIndex)),
  );
}

// Return the irradiance at the top of the chart, and the step between its grid lines.
// An impossible value, and a curve of the style "unfit", do not move the scale, and may run along the top.
function verticalScale(curves) {
  const trusted = curves.filter((curve) => curve.style !== "unfit").flatMap((curve) => curve.values);
  const peak = Math.max(...trusted.filter((value) => value <= MAX_IRRADIANCE), MIN_SCALE);
  const gridStep = [50, 100, 250, 500].find((step) => peak <= step * 5) ?? 10 ** Math.ceil(Math.log10(peak / 5));
  const rounding = gridStep / 5;
  return { top: Math.ceil(peak / rounding) * rounding, gridStep };
}

// Format the interval that ends at `end`, such as "11:00–11:05".
const formatInterval = (zone, end, seconds) => `${zone.minute(end - seconds)}–${zone.minute(end)}`;

// Format a curve's value in one interval, or both ends if it is a band.
function readOut({ values, low }, index) {
  const value = formatNumber(values[index]);
  return low?.[index] == null ? value : `${formatNumber(low[index])}–${value}`;
}

// Format a fraction as an SVG length.
const percent = (fraction) => `${(100 * fraction).toFixed(2)}%`;

// Return a line from top to bottom, at the fraction `x` of the width.
const verticalLine = (style, x) => h(`line.${style}`, { x1: percent(x), x2: percent(x), y1: 0, y2: "100%" });

// Return a horizontal line and its label for each multiple of `step` up to `top`.
function gridLines(top, step, yOfValue) {
  return Array.from({ length: Math.floor(top / step) + 1 }, (_, count) => {
    const y = percent(yOfValue(count * step));
    return [
      h("line.grid", { x1: 0, x2: "100%", y1: y, y2: y }),
      h("text.level", { x: -6, y, dy: "0.35em" }, formatNumber(count * step)),
    ];
  });
}

// Return the labels of the time axis, at whole local hours that are far enough apart.
function hourLabels(zone, start, end, xOfTime) {
  const hoursApart = [1, 2, 3, 4, 6, 12].find((hours) => end - start <= hours * MAX_HOUR_STEPS * HOUR) ?? 24;
  const labels = [];
  for (let time = Math.ceil(start / QUARTER_HOUR) * QUARTER_HOUR; time <= end; time += QUARTER_HOUR) {
    const text = zone.minute(time);
    if (text.endsWith(":00") && parseInt(text, 10) % hoursApart === 0) {
      labels.push(h("text.hour", { x: percent(xOfTime(time)), y: "100%", dy: "1.4em" }, text));
    }
  }
  return labels;
}

// Return the SVG path of a curve or a band. A gap in the values is a gap in the line, and a lone value becomes a dot.
function pathData({ values, low }, xOfIndex, yOfValue) {
  const scale = (fraction) => (VIEW_BOX_SIZE * fraction).toFixed(1);
  const points = (run, series) => run.map((index) => `${scale(xOfIndex(index))} ${scale(yOfValue(series[index]))}`);
  const runs = [[]]; // the indices of each unbroken stretch
  values.forEach((value, index) => {
    if (value == null || low?.[index] === null) runs.push([]);
    else runs.at(-1).push(index);
  });
  const drawRun = (run) => {
    if (!low) return `M${points(run, values).join("L")}h0`;
    return `M${[...points(run, values), ...points(run.toReversed(), low)].join("L")}Z`;
  };
  return runs.filter((run) => run.length).map(drawRun).join("");
}

// Let the pointer and the keyboard move the charts' cursor, and call `redraw` whenever it moves or is removed.
function followCursor(redraw) {
  const moveCursor = (group, index) => {
    const { ends } = drawnAxes.get(group);
    const time = ends[Math.min(Math.max(index, 0), ends.length - 1)];
    if (cursorTimes.get(group) === time) return;
    cursorTimes.clear();
    cursorTimes.set(group, time);
    redraw();
  };
  const removeCursor = () => {
    if (!cursorTimes.size) return;
    cursorTimes.clear();
    redraw();
  };
  const onPointer = (event) => {
    const plot = event.target.closest?.(".plot");
    if (!plot) return removeCursor();
    const box = plot.getBoundingClientRect();
    const { start, end, ends } = drawnAxes.get(plot.dataset.group);
    const time = start + ((event.clientX - box.left) / box.width) * (end - start);
    moveCursor(plot.dataset.group, ends.findLastIndex((intervalEnd) => intervalEnd < time) + 1);
  };
  const onKey = (event) => {
    const group = event.target.dataset?.group;
    const step = KEY_STEPS[event.key];
    if (event.key === "Escape" || event.key === "Tab") removeCursor();
    if (!group || !step || event.altKey) return;
    event.preventDefault();
    moveCursor(group, drawnAxes.get(group).index + step);
  };
  addEventListener("pointerdown", onPointer);
  addEventListener("pointermove", onPointer);
  addEventListener("pointercancel", removeCursor);
  addEventListener("keydown", onKey);
}
