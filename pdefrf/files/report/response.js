// A sweep: Bode curves under a slider, the map, and the waveform and lines of a clicked point. The
// data are those of `response_report` in response.py. A point is [row, column]: [amplitude, omega].
{
  const grid = report.scripts.response;
  const GAINS = {
    rms_gain: "RMS gain", ac_gain: "AC gain", peak_gain: "Peak gain", magnitude: "First-harmonic gain",
  };
  // The faint curves behind the chosen one, and the periods of the slower tone in the longest beat.
  const FAINT_CURVES = 8, MOST_PERIODS = 12;
  // The samples of a waveform in each wave of its highest line, and in all.
  const PER_WAVE = 8, FEWEST_SAMPLES = 1024, MOST_SAMPLES = 32768;
  // The share of the rms from which a waveform says that it lacks some lines.
  const NOTICEABLE = 0.01;
  const frequency = grid.omega.map((omega) => omega * grid.factor);
  const scaled = (values, label) =>
    axis(label, values.at(-1) >= 10 * values[0] ? { type: "log", nticks: 4 } : { type: "linear" });
  const sides = [
    { values: grid.amplitude, axis: scaled(grid.amplitude, grid.amplitudeLabel), name: "Amplitude" },
    { values: frequency, axis: scaled(frequency, grid.frequencyLabel), name: grid.frequencyLabel },
  ];
  // With a single frequency, the curves run along the amplitude instead.
  const isTurned = frequency.length === 1 && grid.amplitude.length > 1;
  const [across, along] = isTurned ? [1, 0] : [0, 1];
  const curveOf = (level) => Array.from(sides[along].values, (_, k) => (isTurned ? [k, level] : [level, k]));

  const gain = addSelect("gain", "Gain", Object.entries(GAINS));
  const [slider, readout] = addSlider("level", sides[across].name, sides[across].values.length);
  const bode = addPlot("figures", "bode", "Gain and phase");
  const map = Math.min(frequency.length, grid.amplitude.length) > 1 && addPlot("figures", "map", "Map");
  const waveform = addPlot("details", "waveform", "Waveform");
  const harmonics = addPlot("details", "harmonics", "Harmonics");

  let chosen;
  const output = () => grid.outputs[chosenIndex()];
  const at = (table, [row, column]) => table[row][column];
  const statusAt = (point) => grid.statuses[at(output().status, point)];
  const isOk = (point) => statusAt(point) === "ok";
  const decibels = (point) => {
    const value = at(output()[gain.value], point);
    return value > 0 ? 20 * Math.log10(value) : NaN;
  };
  // A flat curve must not be scaled up until its rounding errors show.
  const levelled = (value) => Math.round(value * 1e6) / 1e6;
  const trusted = (point) => (isOk(point) ? levelled(decibels(point)) : NaN);
  const gainLabel = () => `${GAINS[gain.value]} (dB${output().gainUnit && ` re 1 ${output().gainUnit}`})`;
  // The phase of a first harmonic that is lost in the error means nothing.
  const hasPhase = (point) => at(output().magnitude, point) > grid.tol * at(output()[output().firstGain], point);
  const degrees = (point) => (hasPhase(point) ? (at(output().phase, point) * 180) / Math.PI : NaN);

  const described = (point) => {
    const own = output(), value = at(own[gain.value], point), error = at(own.error, point);
    return [
      `${digits(frequency[point[1]])} ${grid.frequencyUnit}, amplitude ${digits(grid.amplitude[point[0]])}`,
      value >= 0 && `${GAINS[gain.value]} ${digits(value)}` + (value ? ` (${decibels(point).toFixed(2)} dB)` : ""),
      hasPhase(point) && `phase ${degrees(point).toFixed(2)}°`,
      error >= 0 && `relative error ${error.toExponential(1)}` + (gain.value === "rms_gain" ? "" : " in the RMS gain"),
      `status ${statusAt(point)}`,
      at(grid.coexists, point) && "another stable state coexists",
      at(grid.jumps, point) && "beyond a jump",
    ].filter(Boolean);
  };
  const hovered = (points) => ({
    customdata: points, text: points.map((point) => described(point).join("<br>")), hoverinfo: "text",
  });

  /** In degrees, without steps of a whole turn, and on the turn of the curve before. */
  const unwrapped = (points, before) => {
    let last;
    return points.map((point, k) => {
      const phase = isOk(point) ? levelled(degrees(point)) : NaN;
      if (Number.isNaN(phase)) return NaN;
      const near = last ?? (Number.isFinite(before?.[k]) ? before[k] : phase);
      return (last = phase - 360 * Math.round((phase - near) / 360));
    });
  };

  /** A line with a gap wherever the response jumps. */
  const torn = (points, values, options) => {
    const x = [], y = [];
    points.forEach((point, k) => {
      if (k && at(grid.jumps, point) !== at(grid.jumps, points[k - 1])) x.push(NaN), y.push(NaN);
      x.push(sides[along].values[k]), y.push(values[k]);
    });
    return { x, y, mode: "lines", hoverinfo: "skip", showlegend: false, ...options };
  };

  /** Crosses on the points that are not ok, and rings where another state coexists. */
  const warnings = (points, xOf, yOf, options = {}) => [
    ["not ok", points.filter((point) => !isOk(point)), "x-thin-open"],
    ["another stable state", points.filter((point) => at(grid.coexists, point)), "circle-open"],
  ].filter(([, own]) => own.length).map(([name, own, symbol]) => ({
    name, x: own.map(xOf), y: own.map(yOf), mode: "markers", showlegend: true, cliponaxis: false,
    marker: { symbol, color: RED, size: 7, line: { width: 1.2 } }, ...hovered(own), ...options,
  }));

  const drawBode = () => {
    const levels = sides[across].values.length, x = sides[along].values, traces = [], phases = [];
    const step = Math.ceil(levels / FAINT_CURVES);
    for (let level = 0; level < levels; level++) {
      const points = curveOf(level), line = { color: "#c9d0d7", width: 1 };
      phases.push(unwrapped(points, phases.at(-1)));
      if (level % step && level < levels - 1) continue;
      traces.push(torn(points, points.map(trusted), { line }));
      traces.push(torn(points, phases[level], { line, yaxis: "y2" }));
    }
    const points = curveOf(chosen[across]), gains = points.map(trusted);
    for (const [y, yaxis] of [[gains, "y"], [phases[chosen[across]], "y2"]]) {
      traces.push(torn(points, y, { line: { color: BLUE, width: 2 }, yaxis }));
      const marker = { color: BLUE, size: x.length > 100 ? 2 : 4 };
      traces.push({ x, y, yaxis, mode: "markers", marker, showlegend: false, ...hovered(points) });
    }
    // A point without a gain is marked in a strip of its own, where no axis gives it one.
    const place = (point) => x[point[along]], hasGain = (point) => Number.isFinite(decibels(point));
    const strip = { yaxis: "y3", name: "no value" };
    traces.push(...warnings(points.filter(hasGain), place, decibels));
    traces.push(...warnings(points.filter((point) => !hasGain(point)), place, () => 0, strip));
    traces.push(ring(place(chosen), ...(hasGain(chosen) ? [levelled(decibels(chosen))] : [0, strip])));
    draw(bode, traces, {
      xaxis: { ...sides[along].axis, anchor: "y2" },
      yaxis: axis(gainLabel(), { domain: [0.45, 1] }),
      yaxis2: axis("Phase (deg)", { domain: [0, 0.38] }),
      yaxis3: { domain: [0.39, 0.44], range: [-1, 1], visible: false, fixedrange: true },
    }, `${choice.value} ${gain.value}`);
  };

  let cells;
  /** The traces of the map that no click changes. */
  const mapTraces = () => {
    const rows = Array.from(grid.amplitude, (_, row) => curveOf(row));
    const heatmap = {
      type: "heatmap", x: frequency, y: grid.amplitude, z: rows.map((row) => row.map(trusted)),
      customdata: rows, text: rows.map((row) => hovered(row).text), hoverinfo: "text",
      colorscale: "Viridis", colorbar: { title: { text: gainLabel(), side: "right" }, thickness: 12 },
    };
    const place = [(point) => frequency[point[1]], (point) => grid.amplitude[point[0]]];
    return [heatmap, ...warnings(rows.flat(), ...place, { hoverinfo: "skip" })];
  };

  /** The mean, and the sinusoids Im((re + j im) e^(j rate t)) of a point, in the output's unit. */
  const linesAt = (point) => {
    const own = output(), [first, second] = grid.tones[point[1]];
    const scale = grid.amplitude[point[0]] * (at(own.rms_gain, point) || 1);
    const all = grid.orders.map(([k, l], i) => {
      const [re, im, error] = [own.real, own.imaginary, own.lineError].map((t) => scale * at(t, point)[i]);
      return { k, l, rate: k * first + l * second, re, im, error, size: Math.hypot(re, im) };
    }).sort((a, b) => Math.abs(a.k) + Math.abs(a.l) - Math.abs(b.k) - Math.abs(b.l));
    // Lines that coincide each hold their sum, so only the one of the lowest order counts.
    const near = 1e-12 * Math.max(...all.map((line) => Math.abs(line.rate)));
    const isFirst = (line, i) =>
      all.findIndex((other) => Math.abs(Math.abs(other.rate) - Math.abs(line.rate)) <= near) === i;
    const [mean, ...waves] = all.filter(isFirst);
    return [mean.re, waves.filter((line) => line.size >= 0)];
  };

  const drawSum = (mean, lines) => {
    const own = output(), amplitude = grid.amplitude[chosen[0]];
    // One period; under two tones, two of the slower tone or of their beat.
    const [first, second] = grid.tones[chosen[1]].map(Math.abs);
    const slowest = second ? Math.min(first, second) : first;
    const beat = Math.max(Math.abs(first - second), slowest / MOST_PERIODS);
    const span = ((second ? 4 : 2) * Math.PI) / Math.min(beat, slowest);
    const waves = (span * Math.max(0, ...lines.map((line) => Math.abs(line.rate)))) / (2 * Math.PI);
    const count = Math.min(Math.max(Math.ceil(PER_WAVE * waves), FEWEST_SAMPLES), MOST_SAMPLES);
    const time = Array.from({ length: count + 1 }, (_, k) => (k * span) / count);
    const y = time.map((t) => lines.reduce(
      (sum, { rate, re, im }) => sum + re * Math.sin(rate * t) + im * Math.cos(rate * t), mean));
    const u = time.map((t) => amplitude * Math.sin(grid.omega[chosen[1]] * t));
    drawWaveform(waveform, time, y, own.label, u, grid.inputLabel);

    // By Parseval's theorem, the lines that a sweep does not keep have the rest of the variance.
    const kept = Math.hypot(...lines.map((line) => line.size)) / amplitude;
    const rest = Math.sqrt(Math.max(1 - (kept / at(own.ac_gain, chosen)) ** 2, 0));
    const leftOut = ` Further lines, with ${digits(100 * rest, 2)} % of the rms, are left out.`;
    waveform.note.textContent = lines.length
      ? `The sum of the mean and ${lines.length} lines.${rest > NOTICEABLE ? leftOut : ""}`
      : `There is none: the status is ${statusAt(chosen)}.`;
  };

  const drawLines = (lines) => {
    const [first, second] = grid.tones[chosen[1]];
    const place = (line) => Math.abs(line.rate) * grid.factor;
    const named = (line) => `${digits(place(line))} ${grid.frequencyUnit}, ` + (second
      ? `line (${line.k}, ${line.l})`
      : `harmonic ${digits((line.k * first) / grid.omega[chosen[1]], 4)}`);
    const resolved = lines.filter((line) => line.size > 0 && !(line.size <= line.error));
    const hidden = lines.filter((line) => line.size <= line.error && line.error > 0);
    const sizes = resolved.map((line) => line.size);
    const bounds = hidden.map((line) => line.size + line.error);
    const foot = Math.min(...sizes, ...bounds) / 10;
    const stems = {
      x: resolved.flatMap((line) => [place(line), place(line), NaN]),
      y: sizes.flatMap((size) => [foot, size, NaN]),
      mode: "lines", line: { color: BLUE }, hoverinfo: "skip", showlegend: false,
    };
    const marks = { mode: "markers", hoverinfo: "text" };
    const tips = {
      ...marks, name: "size", x: resolved.map(place), y: sizes, marker: { color: BLUE, size: 8 },
      text: resolved.map((line) => `${named(line)}<br>size ${digits(line.size)}` +
        (line.error >= 0 ? `, error ${line.error.toExponential(0)}` : "")),
    };
    const ceilings = {
      ...marks, name: "at most", x: hidden.map(place), y: bounds,
      marker: { color: GREY, size: 8, symbol: "triangle-down-open" },
      text: hidden.map((line, k) => `${named(line)}<br>at most ${digits(bounds[k], 2)}`),
    };
    draw(harmonics, [stems, tips, ceilings], {
      xaxis: axis(grid.frequencyLabel, { rangemode: "tozero" }),
      yaxis: axis(`Size in ${output().label}`, { type: "log" }),
    });
    const thd = at(output().thd, chosen);
    const distortion = thd > 0 ? `${digits(100 * thd, 3)} %` : "too faint to be resolved";
    harmonics.note.textContent = thd >= 0 ? `Total harmonic distortion: ${distortion}.` : "";
  };

  const show = (point) => {
    chosen = point;
    slider.value = chosen[across];
    readout.textContent = digits(sides[across].values[chosen[across]], 4);
    drawBode();
    if (map) {
      const marker = { color: "white", size: 9, line: { color: "black", width: 2 } };
      const mark = ring(frequency[chosen[1]], grid.amplitude[chosen[0]], { marker });
      draw(map, [...cells, mark], { xaxis: sides[1].axis, yaxis: sides[0].axis }, "kept");
    }
    document.getElementById("chosen").textContent =
      `${grid.driven} → ${output().name} at ${described(chosen).join("; ")}`;
    const [mean, lines] = linesAt(chosen);
    drawSum(mean, lines);
    drawLines(lines);
  };
  const showAfresh = () => {
    cells = map && mapTraces();
    show(chosen);
  };

  // At first, the highest gain at the largest amplitude that has one.
  gain.value = output().firstGain;
  const levels = Array.from(sides[across].values, (_, level) => curveOf(level).filter(isOk));
  const candidates = levels.findLast((points) => points.length) ?? curveOf(0);
  chosen = candidates.reduce((best, point) => (decibels(point) > decibels(best) ? point : best));
  showAfresh();

  choice.addEventListener("change", () => {
    gain.value = output().firstGain;
    showAfresh();
  });
  gain.addEventListener("change", showAfresh);
  slider.addEventListener("input", () => show(chosen.with(across, slider.valueAsNumber)));
  for (const plot of [bode, map].filter(Boolean)) {
    plot.note.textContent = "Click a point to see its waveform and harmonics.";
    plot.on("plotly_click", ({ points: [{ customdata }] }) => show([...customdata]));
  }
}
