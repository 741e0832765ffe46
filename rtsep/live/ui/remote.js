// The page holds no values of its own. It draws the desk's, and says how far a finger has moved.
const $ = id => document.getElementById(id);
const all = selector => document.querySelectorAll(selector);

const SLOP_PX = 12;  // A finger that has gone no further has only tapped.
const FLAT = 0.27;  // The steepest start of a drag, which is 15 degrees.
const REST_MS = 400;  // A finger that has rested so long meant what it did.
const SILENT_MS = 1500;
let link, desk, heardAt = 0, triedAt = 0, layout = "", scrubbedTo = null, dismissed = [];

// ---- The link

function send(action, name = "", number = 0) {
  if ($("lost").hidden) link.send(JSON.stringify([action, name, number, desk.now]));
}

function connect() {
  if (link) { link.onmessage = link.onclose = null; link.close(); }
  $("lost").hidden = false;
  triedAt = Date.now();
  link = new WebSocket(`ws://${location.host}/desk${location.search}`);
  link.onclose = () => {
    $("lost").hidden = false;
    fetch(`/desk${location.search}`).then(answer => answer.text(), () => "Trying again.")
      .then(why => { $("why").textContent = why; });
  };
  link.onmessage = event => { heardAt = Date.now(); draw(desk = JSON.parse(event.data)); };
}

// Moves go at once, but gathered so that several fingers stay within the server's limit.
const unsent = new Map();
let isGathering = false;
function drag(name, share) {
  unsent.set(name, (unsent.get(name) ?? 0) + share);
  if (!isGathering) sendDrags();
}
function sendDrags() {
  isGathering = unsent.size > 0;
  if (isGathering) setTimeout(sendDrags, 10 * unsent.size);
  unsent.forEach((share, name) => send("drag", name, share));
  unsent.clear();
}
function letGo(name, isCancelled) {
  if (unsent.has(name) && !isCancelled) send("drag", name, unsent.get(name));
  unsent.delete(name);
  send(isCancelled ? "cancel" : "release", name);
}

// ---- Fingers

// A browser makes no click of a touch that is long, follows a swipe, or has another beside it.
function onPress(button, act) {
  let finger;
  button.onpointerdown = event => { if (!event.button) finger = event.pointerId; };
  button.onpointerup = event => {
    const under = document.elementFromPoint(event.clientX, event.clientY);
    if (event.pointerId === finger && button.contains(under) && !button.disabled) act();
  };
  button.onpointerleave = () => { finger = undefined; };
  button.oncontextmenu = event => event.preventDefault();
  button.onclick = event => { if (!event.detail) act(); };  // From the keyboard.
}

// A touch is a tap, a sideways drag or a scroll. A thumb scrolls in an arc, which may start sideways.
// So a drag must start flat, and one that turns into a scroll before it has rested is taken back.
function onTouch(element, {dragged, ended}) {
  let finger, start, last, kind, furthest, hasRested;
  const end = (as, event) => { finger = undefined; ended(as, event.clientX); };
  element.onpointerdown = event => {
    if (event.button) return;
    [finger, start, last, kind, furthest, hasRested] = [event.pointerId, event, event, "tap", 0, false];
    element.setPointerCapture(finger);
  };
  element.onpointermove = event => {
    if (event.pointerId !== finger) return;
    const step = event.clientX - last.clientX, rise = Math.abs(event.clientY - last.clientY);
    hasRested ||= kind === "drag" && event.timeStamp - last.timeStamp > REST_MS;
    furthest = Math.max(furthest, Math.abs(event.clientX - start.clientX));
    const up = Math.abs(event.clientY - start.clientY);
    if (!hasRested && up > Math.max(furthest, 2 * SLOP_PX)) return end("scroll", event);
    if (kind !== "drag" && Math.hypot(step, rise) < SLOP_PX) return;
    if (kind !== "drag") kind = rise <= FLAT * Math.abs(step) ? "drag" : "stray";
    else if (Math.abs(step) >= rise) dragged(step, event.clientX);
    last = event;
  };
  element.onpointerup = event => { if (event.pointerId === finger) end(kind, event); };
  element.onpointercancel = event => {
    if (event.pointerId === finger) end(hasRested ? "lost" : "scroll", event);
  };
}

// ---- Drawing

const percent = share => `${100 * Math.min(Math.max(share, 0), 1)}%`;

// A knob may be on two pages. Its first strip has the plain id.
const strips = [];

function addSwitch({name, label, page, effect}) {
  const strip = $("switch").content.firstElementChild.cloneNode(true);
  const [title, button] = strip.children, isTitle = name === `${effect}.enabled`;
  strip.id = `knob-${name}`;
  strip.classList.toggle("is-title", isTitle);
  title.textContent = button.ariaLabel = isTitle ? effect : label;
  onPress(button, () => send("switch", name, +(button.ariaPressed !== "true")));
  document.querySelector(`[data-page=${page}]`).append(strip);
  return strip;
}

function addStrip({name, label, page}) {
  const strip = $("knob").content.firstElementChild.cloneNode(true);
  const [fader, reset, mute] = strip.children;
  strip.id = $(`knob-${name}`) ? `${page}-${name}` : `knob-${name}`;
  strip.querySelector(".label").textContent = fader.ariaLabel = label;
  onTouch(fader, {
    dragged: pixels => drag(name, pixels / strip.querySelector(".track").clientWidth),
    ended: kind => { if (kind !== "tap") letGo(name, kind === "scroll"); },
  });
  reset.ariaLabel = `Reset ${label}`;
  onPress(reset, () => send("reset", name));
  onPress(mute, () => send("mute", name, +(mute.ariaPressed !== "true")));
  document.querySelector(`[data-page=${page}]`).append(strip);
  return strip;
}

function layOut(knobs) {
  strips.splice(0).forEach(strip => strip.remove());
  knobs.forEach(knob => strips.push(knob.on === null ? addStrip(knob) : addSwitch(knob)));
}

function drawStrip(knob, index) {
  const strip = strips[index], part = name => strip.querySelector(`.${name}`);
  if (knob.on !== null) {
    strip.lastElementChild.ariaPressed = knob.on;
    strip.lastElementChild.textContent = knob.on ? "On" : "Off";
    return;
  }
  part("value").textContent = part("fader").ariaValueText = knob.text;
  part("cap").style.left = percent(knob.at);
  part("mark").style.left = percent(knob.mark);
  part("meter").hidden = knob.level === null;
  part("level").style.setProperty("--level", percent(knob.level));
  part("mute").hidden = knob.muted === null;
  part("mute").ariaPressed = knob.muted;
  strip.classList.toggle("is-muted", Boolean(knob.muted));
  strip.classList.toggle("is-clipping", knob.clips);
}

function draw(desk) {
  $("lost").hidden = true;
  for (const list of [$("presets"), $("songs")].filter(list => desk[list.id])) {
    list.replaceChildren(...desk[list.id].map(name => new Option(name)));
    list.drawnIndex = undefined;
  }
  const names = desk.knobs.map(knob => [knob.name, knob.label]);
  if (layout !== (layout = names.join())) layOut(desk.knobs);
  desk.knobs.forEach(drawStrip);
  choose($("presets"), [...$("presets").options].findIndex(option => option.text === desk.preset));
  $("loading").hidden = !desk.loading;
  $("loading").textContent = `loading ${desk.loading}`;
  $("bypass").ariaPressed = desk.bypass;
  $("record").hidden = !desk.records && !desk.recording;
  $("record").ariaPressed = Boolean(desk.recording);
  $("record").textContent = `● ${desk.recording ?? "Rec"}`;
  dismissed = dismissed.filter(alert => desk.alerts.includes(alert));
  const alerts = desk.alerts.filter(alert => !dismissed.includes(alert));
  $("alerts").hidden = !alerts.length;
  $("alerts").textContent = alerts.join(" · ");
  $("player").hidden = $("to-practice").hidden = !desk.player;
  if (desk.player) drawPlayer(desk.player);
}

function drawPlayer(player) {
  const [start, end] = player.loop_s.map(seconds => seconds / player.length_s);
  choose($("songs"), player.number - 1);
  $("playhead").style.width = percent(scrubbedTo ?? player.at_s / player.length_s);
  $("time").textContent = $("place").ariaValueText = player.time;
  $("ends").textContent = player.loop.replace("loop ", "");
  $("looped").hidden = start === undefined;
  $("looped").style.left = percent(start);
  $("looped").style.width = percent((end ?? start) - start);
  $("pause").ariaPressed = player.paused;
  $("pause").textContent = player.paused ? "Play" : "Pause";
  $("loop").ariaPressed = Boolean(player.loop);
  $("loop").textContent = ["Loop", "Loop end", "Loop off"][player.loop_s.length];
  all("[data-command^=loop_start]").forEach(button => { button.disabled = start === undefined; });
  all("[data-command^=loop_end]").forEach(button => { button.disabled = end === undefined; });
}

// Only when the desk's choice changes, so that a list which is open under a finger is left alone.
function choose(list, index) {
  if (list.drawnIndex !== index) list.selectedIndex = list.drawnIndex = index;
}

function show(page) {
  all("[data-page]").forEach(section => { section.hidden = section.dataset.page !== page; });
  all("nav button").forEach(tab => { tab.ariaPressed = tab.dataset.show === (["mask", "effects"].includes(page) ? "kit" : page); });
  $("knobs").scrollTop = 0;
}

// Browsers allow this only over HTTPS or on localhost, and let go of it when the page is hidden.
function stayAwake() {
  if (!document.hidden) navigator.wakeLock?.request("screen").catch(() => {});
}

// ---- Wiring

function shareOfSong(x) {
  const box = $("place").getBoundingClientRect();
  return (x - box.left) / box.width;
}
onTouch($("place"), {
  dragged: (_, x) => { scrubbedTo = shareOfSong(x); },
  ended: (kind, x) => {
    if (kind === "tap" || kind === "drag") send("player", "seek", shareOfSong(x) * desk.player.length_s);
    scrubbedTo = null;
  },
});
$("presets").onchange = ({target}) => { send("preset", "", target.selectedIndex); target.drawnIndex = undefined; };
$("songs").onchange = ({target}) => { send("player", "song", target.selectedIndex + 1); target.drawnIndex = undefined; };
onPress($("alerts"), () => { dismissed = desk.alerts; });
onPress($("bypass"), () => send("bypass", "", +!desk.bypass));
all("[data-command]").forEach(button => onPress(button, () => send("player", button.dataset.command, 1)));
all("[data-show]").forEach(button => onPress(button, () => show(button.dataset.show)));
document.addEventListener("visibilitychange", stayAwake);
setInterval(() => { if (Date.now() - Math.max(heardAt, triedAt) > SILENT_MS) connect(); }, 250);
show("mix");
stayAwake();
connect();
