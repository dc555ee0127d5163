// The frame around the pages: navigation, the state of the connection, and the theme.
import { lock, unlock } from "./actions.js";
import { alarmSummary } from "./alarms.js";
import { hasToken, setToken, stored } from "./api.js";
import { sweepCharts } from "./charts.js";
import { devices } from "./devices.js";
import { h, patch } from "./dom.js";
import { energy } from "./energy.js";
import { span, timeText, titled, zone } from "./format.js";
import { history as historyPage } from "./history.js";
import { journal } from "./journal.js";
import { connect, live, redraw, start, trouble, use } from "./live.js";
import { overview } from "./overview.js";
import { button, empty, hint, icon } from "./parts.js";
import { plan } from "./plan.js";
import { rules } from "./rules.js";

/** @typedef {import("./types.js").Layout} Layout */
/** @typedef {import("./types.js").Status} Status */
/** @typedef {(context: { layout: Layout, status: Status, query: URLSearchParams }) => import("./dom.js").Child} Page */

const PAGES = new Map(Object.entries({ overview, energy, devices, history: historyPage, plan, rules, journal }));
const prefersDark = matchMedia("(prefers-color-scheme: dark)");
let chosenTheme = stored("localStorage", "theme");

const systemTheme = () => (prefersDark.matches ? "dark" : "light");
const theme = () => chosenTheme ?? systemTheme();

/** Choosing the system's own theme goes back to following it. */
function switchTheme() {
  const other = theme() === "dark" ? "light" : "dark";
  chosenTheme = other === systemTheme() ? null : other;
  stored("localStorage", "theme", chosenTheme);
  redraw();
}

/** @param {string} [hash] */
function place(hash = location.hash) {
  const [name, query] = hash.slice(2).split("?");
  return { name: PAGES.has(name) ? name : "overview", query: new URLSearchParams(query) };
}

/** The demo's link has one. A fragment is never sent, and it is taken out of the address at once. */
function takeTokenFromAddress() {
  const [, token] = /^#token=([!-~]+)$/.exec(location.hash) ?? [];
  if (!token) return false;
  setToken(token);
  history.replaceState(null, "", "#/overview");
  return true;
}

function focusPage() {
  document.querySelector("main")?.focus({ preventScroll: true });
  scrollTo(0, 0);
}

/** @param {string} current */
const navigation = current =>
  h(
    "nav.pages",
    { "aria-label": "Pages" },
    h("p.brand", {}, h("img", { src: "assets/icon.svg", alt: "" }), "wattloop"),
    [...PAGES.keys()].map(name =>
      h("a", { href: `#/${name}`, "aria-current": name === current && "page" }, icon(name), titled(name)),
    ),
  );

/** @param {string} symbol @param {string} label @param {() => void} onclick */
const iconButton = (symbol, label, onclick) =>
  h("button.round", { type: "button", title: label, "aria-label": label, onclick }, icon(symbol));

/** @param {Layout | undefined} layout */
const header = layout =>
  h(
    "header.top",
    {},
    h(
      "div.grow",
      {},
      h("h1", {}, live.status?.site ?? "wattloop"),
      layout?.note && h("small", {}, layout.note),
    ),
    live.connection === "live" && alarmSummary(),
    h(
      "div.actions",
      {},
      hasToken()
        ? iconButton("unlocked", "Forget the token", lock)
        : iconButton("locked", "Give the token", unlock),
      theme() === "dark"
        ? iconButton("solar", "Light theme", switchTheme)
        : iconButton("moon", "Dark theme", switchTheme),
    ),
  );

function warning() {
  if (live.connection === "live")
    return trouble() && h("p.banner.warning", {}, `Not up to date: ${trouble()}`);
  if (live.connection !== "lost") return null;
  return h(
    "p.banner.critical",
    {},
    icon("alarm"),
    h(
      "span",
      {},
      h("strong", {}, "Lost the controller. "),
      live.heardMs > 0 && `This is how it was at ${timeText(live.heardMs, "seconds")}. `,
      live.refusal && `It says: ${live.refusal}. `,
      "Trying again…",
    ),
  );
}

/** @param {Status} status */
function footer({ version, uptime_seconds: uptime, time }) {
  const text = `wattloop ${version} · up ${span(1000 * uptime)} · ${timeText(time, "clock")} in ${zone()}`;
  return h("footer", {}, hint(text));
}

function draw() {
  const { name, query } = place(),
    locked = live.connection === "locked",
    status = locked ? undefined : live.status;
  /** @type {Layout | undefined} */
  const layout = status && use("dashboard", 60000);
  const content = status && layout && PAGES.get(name)?.({ layout, status, query });
  document.documentElement.dataset.theme = theme();
  document.title = [titled(name), status?.site ?? "wattloop"].join(" · ");
  patch(/** @type {HTMLElement} */ (document.getElementById("app")), [
    h("button.skip", { type: "button", onclick: focusPage }, "Skip to the page"),
    navigation(name),
    h(
      "div.page",
      { "data-connection": live.connection },
      header(layout),
      h("div.warnings", { role: "alert" }, warning()),
      status?.dry_run && h("p.banner.info", {}, "This is a dry run: nothing is written to any device."),
      locked && empty("This site needs its token", button("Give the token", unlock)),
      h("main.stack", { key: name, tabindex: -1, "aria-label": titled(name) }, content),
      status && footer(status),
    ),
  ]);
  sweepCharts();
}

addEventListener("hashchange", ({ oldURL }) => {
  const old = place(new URL(oldURL).hash),
    now = place();
  if (takeTokenFromAddress()) connect();
  redraw();
  if (old.name !== now.name || old.query.get("before") !== now.query.get("before"))
    requestAnimationFrame(focusPage);
});
takeTokenFromAddress();
start(draw);
