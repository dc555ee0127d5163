// The first page: is all well, where does the power go, and what is each part doing.
import { alarmCard, useAlarmsByDevice } from "./alarms.js";
import { ruleCards, settingRow, settingsWithoutCard } from "./cards.js";
import { seriesColour } from "./charts.js";
import { h } from "./dom.js";
import { stateDot, troubleOf } from "./fleet.js";
import { BATTERY_WORDS, direction, flowNodes, flowPicture, total } from "./flow.js";
import { DAY, MINUTE, counted, heading, number, titled, watts } from "./format.js";
import { locationOf, ownLabel, tagTitle } from "./labels.js";
import { now, use, watch } from "./live.js";
import { outputsCard } from "./outputs.js";
import { badge, card, figure, fold, historyLink, liveNumber, liveValue } from "./parts.js";
import { todayCard } from "./totals.js";
import { trendChart } from "./trend.js";
import { setAsideCards } from "./webhooks.js";

/** @typedef {import("./types.js").Layout} Layout */
/** @typedef {import("./types.js").Services} Services */

const MOST_TRENDS = 4,
  FEW_DEVICES = 12,
  MOST_GLANCED = 4;

/** @param {import("./types.js").Battery} battery @param {number} index */
function batteryRow({ name, soc, power }, index) {
  const flow = power.length ? total(power) : null;
  const doing = flow === null ? "" : direction(flow, BATTERY_WORDS);
  return h(
    "div.battery",
    { key: soc, "--tint": `var(--${seriesColour(index)})` },
    h("a", { href: historyLink([soc]) }, titled(name)),
    h("small", {}, doing, flow !== null && doing !== "idle" && ` at ${watts(Math.abs(flow))}`),
    liveValue(soc),
    h("div.level", { "--level": `${Math.min(Math.max(liveNumber(soc) ?? 0, 0), 100)}%` }),
  );
}

/** @param {Layout} layout @param {Services} services */
function chargeCard({ batteries }, services) {
  const trends = batteries.slice(0, services.history ? MOST_TRENDS : 0).map(({ name, soc }, index) => ({
    label: name,
    index,
    history: use(`history/${soc}?points=150`, MINUTE),
  }));
  return card(
    "State of charge",
    trends.length > 0 &&
      h("a", { href: historyLink(batteries.slice(0, MOST_TRENDS).map(each => each.soc)) }, "History"),
    batteries.map(batteryRow),
    trends.length > 0 &&
      trends.every(trend => trend.history) &&
      h("div.small-chart", {}, trendChart(trends, now() - DAY, now(), false)),
  );
}

/** @param {{ tag: string, description: string }} reading */
const readingTile = ({ tag, description }) =>
  h("a.card", { key: tag, href: historyLink([tag]), title: description }, figure(tagTitle(tag), liveValue(tag)));

/**
 * For a site that is only watched, and so has no power flow: its devices' key readings.
 * @param {Layout} layout
 */
function glances({ drivers }) {
  const all = Object.values(drivers).flatMap(({ devices, key_tags: keys }) =>
    devices.map(name => ({ name, tags: keys.slice(0, MOST_GLANCED).map(key => `${name}.${key}`) })),
  );
  return all.length <= FEW_DEVICES ? all.filter(device => device.tags.length) : [];
}

/** @param {{ name: string, tags: string[] }} device */
function glanceCard({ name, tags }) {
  /** @type {import("./types.js").Device[]} */
  const devices = use("devices", 5000) ?? [];
  const sources = new Map(devices.map(device => [device.name, device]));
  const alarms = useAlarmsByDevice(),
    trouble = troubleOf(sources.get(name), alarms?.get(name));
  return h(
    "a.card.glance",
    { key: name, href: `#/devices?of=${name}` },
    h(
      "header",
      {},
      stateDot(name, sources, alarms),
      h("h2", {}, ownLabel(name) ?? titled(name)),
      h("small", {}, locationOf(name)),
      trouble && badge(trouble.tone, trouble.text),
    ),
    h(
      "div.figures",
      {},
      tags.map(tag => figure(ownLabel(tag) ?? heading(tag.split(".")[1]), liveValue(tag))),
    ),
  );
}

/**
 * One part by itself makes no picture.
 * @param {import("./flow.js").Node} node
 */
function loneFigure({ name, power }) {
  const value = total(power);
  return figure(`${name} now`, value === null ? "No data" : watts(value));
}

/** @typedef {{ name: string, problem?: string | null, note: string }} Service */

/** @param {Services} services @returns {Service[]} */
const serviceList = ({ webhooks = [], mqtt, history }) => [
  ...webhooks.map(hook => ({
    name: `Webhook ${hook.name}`,
    problem: hook.state === "ok" ? null : `${hook.error ?? hook.state}; ${counted(hook.waiting, "event")} waiting`,
    note: `${counted(hook.delivered, "event")} delivered since the start`,
  })),
  ...(mqtt ? [{ name: "MQTT", problem: mqtt.connected ? null : (mqtt.error ?? "Connecting"), note: mqtt.broker }] : []),
  ...(history
    ? [{ name: "History", problem: history.problem, note: `${number(history.bytes / 1e6, 1)} MB on disk` }]
    : []),
];

/** @param {Service} service */
const serviceRow = ({ name, problem, note }) =>
  h(
    "div.row.tight",
    { key: name },
    h("div.grow", {}, h("strong", {}, name), h("small", {}, problem || note)),
    problem ? badge("warning", "in trouble") : badge("good", "working"),
  );

/**
 * They take room only when one is in trouble.
 * @param {Service[]} services
 */
function servicesCard(services) {
  const rows = () => services.map(serviceRow);
  if (services.some(service => service.problem)) return card("Services", null, rows());
  return services.length > 0 && h("section.card.services", {}, fold("services", "All services are working", rows));
}

/** @type {import("./main.js").Page} */
export function overview({ layout, status }) {
  const nodes = flowNodes(layout),
    lone = nodes.length === 1 && nodes[0].power.length > 0 && !layout.batteries.length && nodes[0];
  const devices = (nodes.length && !lone) || layout.readings.length ? [] : glances(layout);
  /** @type {import("./types.js").Output[]} */
  const outputs = use("outputs") ?? [];
  /** @type {import("./types.js").Rule[]} */
  const rules = use("explanations") ?? [];
  /** @type {import("./types.js").Setting[]} */
  const settings = use("settings", 10000) ?? [];
  const loose = settingsWithoutCard(settings, rules);
  watch([
    ...nodes.flatMap(node => [...node.power.flatMap(term => term.tags), ...(node.state ? [node.state] : [])]),
    ...layout.batteries.map(each => each.soc),
    ...layout.readings.map(each => each.tag),
    ...devices.flatMap(device => device.tags),
  ]);
  return [
    alarmCard(),
    setAsideCards(status.services.webhooks),
    h(
      "div.columns",
      { key: "power" },
      nodes.length > 0 && !lone && card("Power flow", null, flowPicture(nodes)),
      layout.batteries.length > 0 && chargeCard(layout, status.services),
    ),
    h("div.parts", { key: "devices" }, devices.map(glanceCard)),
    todayCard(layout, status, lone && loneFigure(lone)),
    h("div.tiles", {}, layout.readings.map(readingTile)),
    h(
      "div.parts",
      { key: "control" },
      ruleCards(rules, outputs, settings),
      outputsCard(outputs, rules),
      loose.length > 0 &&
        card(
          "Settings",
          null,
          loose.map(setting => settingRow(setting)),
        ),
    ),
    servicesCard(serviceList(status.services)),
  ];
}
