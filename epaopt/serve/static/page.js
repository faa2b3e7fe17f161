// What plain forms cannot do: dropping files, following a run, and picking on the map.
const POLL_MILLISECONDS = 500;

function fitsTheLimit(input) {
  const most = document.body.dataset.largestMb;
  const bytes = [...input.files].reduce((sum, file) => sum + file.size, 0);
  input.setCustomValidity(bytes > most * 2 ** 20 ? `Files may have ${most} MB in all.` : "");
  return input.reportValidity();
}

function takeDrops(zone, input) {
  zone.addEventListener("dragover", event => { event.preventDefault(); input.form.classList.add("over"); });
  zone.addEventListener("dragleave", () => input.form.classList.remove("over"));
  zone.addEventListener("drop", event => {
    event.preventDefault();
    input.files = event.dataTransfer.files;
    input.dispatchEvent(new Event("change"));
  });
}

for (const input of document.querySelectorAll("input[type=file]")) {
  takeDrops(input.id === "files" ? document.documentElement : input.closest(".field"), input);
  input.addEventListener("change", () => {
    if (!input.files.length || !fitsTheLimit(input)) return;
    if (input.id === "files") input.form.requestSubmit();
    if (input.name === "tariff") input.form.requestSubmit(document.getElementById("preview"));
  });
}

for (const form of document.querySelectorAll("form[data-confirm]")) {
  form.addEventListener("submit", event => confirm(form.dataset.confirm) || event.preventDefault());
}

async function follow(form) {
  const [status, bar] = [form.querySelector("[role=status]"), form.querySelector("progress")];
  const response = await fetch(form.dataset.progress).catch(() => null);
  if (!response?.ok) {
    status.textContent = "epaopt has ended. Start it again to see this scenario.";
    return;
  }
  const job = await response.json();
  if (!job) return location.reload();
  if (status.textContent !== job.text) status.textContent = job.text;
  if (job.share !== null) bar.value = job.share;
  setTimeout(follow, POLL_MILLISECONDS, form);
}
document.querySelectorAll("form[data-progress]").forEach(follow);

function pickOn(map, buttons) {
  const layerAt = name => map.data.findIndex(trace => trace.name === name);
  const idsIn = input => input.value.split(",").map(id => id.trim()).filter(id => id && id !== "all");
  let picking = null;

  function showPicked() {
    const layer = picking && map.data[layerAt(picking.dataset.layer)];
    const ids = new Set(layer ? idsIn(document.getElementById(picking.dataset.field)) : []);
    const picked = values => layer ? values.filter((_, at) => ids.has(layer.customdata[at])) : [];
    Plotly.restyle(map, {x: [picked(layer?.x)], y: [picked(layer?.y)]}, layerAt("Picked"));
  }

  function begin(button) {
    picking = picking === button ? null : button;
    buttons.forEach(one => one.setAttribute("aria-pressed", one === picking));
    const name = picking?.dataset.layer;
    const isLive = trace => trace.customdata && (!name || trace.name === name);
    Plotly.restyle(map, {hoverinfo: map.data.map(trace => isLive(trace) ? "text" : "skip")});
    const advice = layerAt(name) < 0 ? `The map has no ${name}.` : `Click ${name} to add them, and again to drop them.`;
    document.getElementById("picking").textContent = name ? advice.replace(name, name.toLowerCase()) : "";
    showPicked();
  }

  for (const button of buttons) {
    button.addEventListener("click", () => begin(button));
    document.getElementById(button.dataset.field).addEventListener("input", showPicked);
  }
  map.on("plotly_click", ({points: [point]}) => {
    if (!picking) return;
    // Pumps in parallel share one place.
    const here = point.data.customdata.filter((_, at) => point.data.x[at] === point.x && point.data.y[at] === point.y);
    const input = document.getElementById(picking.dataset.field);
    const ids = new Set(idsIn(input));
    const were = here.every(id => ids.has(id));
    here.forEach(id => were ? ids.delete(id) : ids.add(id));
    input.value = [...ids].join(",");
    showPicked();
  });
}
const pickers = document.querySelectorAll("button[data-layer]");
if (pickers.length) allDrawn.then(() => pickOn(document.getElementById("map"), pickers));
