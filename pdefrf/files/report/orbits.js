// The orbit and the multipliers of the point that is clicked on a curve. The data are those of
// `_orbits` in curves.py.
{
  const orbits = report.scripts.orbits;
  // A multiplier beyond this would shrink the unit circle to a dot, so it is drawn at the edge.
  const FARTHEST = 3;
  const [slider, counter] = addSlider("orbit", "Along the curve", orbits.point.length);
  const waveform = addPlot("details", "waveform", "Orbit");
  const portrait = orbits.labels.length > 1 && addPlot("details", "portrait", "Phase portrait");
  const circle = orbits.real[0].length && addPlot("details", "multipliers", "Floquet multipliers");

  /** One period of a signal, with its end point. The input is signal 0. */
  const samples = (signal, orbit) => {
    const own = orbits.signals[signal].subarray(orbits.ends[orbit - 1] ?? 0, orbits.ends[orbit]);
    return [...own, own[0]];
  };

  const drawMultipliers = (real, imaginary) => {
    const sizes = Array.from(real, (own, k) => Math.hypot(own, imaginary[k]));
    const pulledIn = (part) =>
      sizes.map((size, k) => Math.min(size, FARTHEST) * part(Math.atan2(imaginary[k], real[k])));
    const trace = {
      x: pulledIn(Math.cos), y: pulledIn(Math.sin), mode: "markers", hoverinfo: "text",
      text: sizes.map((size, k) => `${digits(real[k])} ${imaginary[k] < 0 ? "−" : "+"} ` +
        `${digits(Math.abs(imaginary[k]))}j<br>modulus ${digits(size)}`),
      marker: { size: 9, color: BLUE, symbol: sizes.map((s) => (s > FARTHEST ? "circle-open" : "circle")) },
    };
    const reach = 1.2 * Math.min(Math.max(1, ...sizes.filter((size) => size >= 0)), FARTHEST);
    const square = { range: [-reach, reach], constrain: "domain" };
    draw(circle, [trace], {
      xaxis: axis("Re μ", square),
      yaxis: axis("Im μ", { ...square, scaleanchor: "x" }),
      shapes: [{ type: "circle", x0: -1, y0: -1, x1: 1, y1: 1, line: { color: GREY, width: 1 } }],
    });
    circle.note.textContent = `The largest has modulus ${digits(sizes[0])}.` +
      (sizes[0] > FARTHEST ? " A hollow one lies further out than it is drawn." : "");
  };

  const show = () => {
    const orbit = slider.valueAsNumber, point = orbits.point[orbit], shown = chosenIndex();
    drawFigures((traces) => traces
      .filter((trace) => trace.meta === "orbits")
      .map((trace) => ring(trace.x[point], trace.y[point])));
    counter.textContent = `point ${point}`;
    document.getElementById("chosen").textContent = orbits.texts[point].replaceAll("<br>", "; ");
    const y = samples(shown + 1, orbit);
    const time = y.map((_, k) => (k * orbits.period[orbit]) / (y.length - 1));
    drawWaveform(waveform, time, y, orbits.labels[shown], samples(0, orbit), orbits.inputLabel);
    if (portrait) {
      const other = (shown + 1) % orbits.labels.length;
      const loop = { x: y, y: samples(other + 1, orbit), mode: "lines", line: { color: BLUE } };
      draw(portrait, [loop], { xaxis: axis(orbits.labels[shown]), yaxis: axis(orbits.labels[other]) });
    }
    if (circle) drawMultipliers(orbits.real[orbit], orbits.imaginary[orbit]);
  };

  // At first, the highest point of the curve.
  const curve = report.figures[0]?.[0].data.find((trace) => trace.meta === "orbits");
  const heights = Array.from(orbits.point, (point) => curve?.y[point] ?? 0);
  slider.value = Math.max(heights.indexOf(Math.max(...heights)), 0);
  show();
  slider.addEventListener("input", show);
  choice.addEventListener("change", show);
  for (const plot of plots) {
    plot.note.textContent = "Click a curve to see the orbit there.";
    plot.on("plotly_click", ({ points: [{ pointIndex }] }) => {
      const gaps = Array.from(orbits.point, (point) => Math.abs(point - pointIndex));
      slider.value = gaps.indexOf(Math.min(...gaps));
      show();
    });
  }
}
