// Each device, and each other group of tags: what it reads, and how its line is doing.
import { alarmRow, useAlarmsByDevice } from "./alarms.js";
import { shelveAhead } from "./care.js";
import { cellCard } from "./cells.js";
import { h } from "./dom.js";
import { fleetCard, stateDot, troubleOf } from "./fleet.js";
import { ago, counted, heading, number, span } from "./format.js";
import { called, locationOf, ownLabel } from "./labels.js";
import { live, use, watch } from "./live.js";
import { badge, button, card, empty, figure, firstOf, fold, hint, historyLink, liveValue, searchBox } from "./parts.js";
import { MOST_ROWS, search, tagRows, useCatalogue } from "./tags.js";
import { serviceCards } from "./upkeep.js";

/** @typedef {import("./types.js").Device} Device */
/** @typedef {import("./types.js").Catalogue} Catalogue */
/** @typedef {{ online: boolean, problem: string | null }} Source */

const MOST_LISTED = 1000,
  MOST_ALARMS = 20;
/** With this many devices of one driver, their table is what the page opens with. */
const FLEET_SIZE = 5;
/** Readings in these units come before a device's clocks and codes. */
const MEASURES = /^(%|k?Wh?|V|Ah?|°C|Hz)$/;
/** More lamps and contacts than this would bury a device's commands. */
const FEW_FLAGS = 8;
const finder = { query: "" };

/** @param {Device} device @param {number} uptimeSeconds */
function lineFigures(
  { poll_seconds: poll, polls, polls_missed: missed, last_heard: heard, line_stats: line },
  uptimeSeconds,
) {
  return h(
    "div.figures",
    {},
    figure("Last heard", ago(heard), `polled every ${span(1000 * poll)}`),
    figure("Polls", number(polls), `${number(missed)} missed`),
    line && [
      figure(
        "Line requests",
        number(line.requests),
        `busy ${number(Math.min((100 * line.busy_seconds) / uptimeSeconds, 100), 0)} %`,
      ),
      figure("Timeouts", number(line.timeouts), `${number(line.late_replies)} late`),
      figure("Garbled", number(line.garbled), `${number(line.exceptions)} refused`),
      figure("Connects", number(line.connects)),
    ],
  );
}

/** @param {string} name @param {Catalogue} catalogue */
function sectionOf(name, catalogue) {
  const { writable, alarm, poll, kind, choices } = catalogue[name],
    tag = live.tags.get(name) ?? catalogue[name];
  if (tag.quality === "unknown") return "Not read";
  if (alarm) return tag.value === true ? "Live" : "Fault flags";
  if (/\.cell\d+_/.test(name)) return "Cells";
  const isLamp = kind === "boolean" || Boolean(choices?.includes("on") && choices.includes("off"));
  if (poll === "fast") return isLamp && !writable && !ownLabel(name) ? "On or off" : "Live";
  return writable ? "Settings" : "Read less often";
}

/** @param {string} group @param {Catalogue} catalogue */
function tagCard(group, catalogue) {
  /** @type {Record<string, string[]>} */
  const sections = {
    Live: [],
    "On or off": [],
    "Read less often": [],
    Settings: [],
    "Fault flags": [],
    Cells: [],
    "Not read": [],
  };
  // The catalogue is not asked for again, and a part may be fitted later.
  const exists = (/** @type {string} */ name) => catalogue[name].fitted || live.tags.get(name)?.time;
  for (const name of Object.keys(catalogue).filter(exists)) sections[sectionOf(name, catalogue)].push(name);
  if (sections["On or off"].length <= FEW_FLAGS || !sections.Live.length)
    sections.Live.push(...sections["On or off"].splice(0));
  const { Live: first, ...folded } = sections;
  /** @param {string} name */
  function rank(name) {
    const { alarm, kind, unit } = catalogue[name];
    return alarm ? 0 : MEASURES.test(unit) ? 1 : 2 + ["number", "text", "boolean"].indexOf(kind);
  }
  return card(
    "Tags",
    null,
    tagRows(
      first.sort((a, b) => rank(a) - rank(b)),
      catalogue,
    ),
    Object.entries(folded).map(
      ([title, names]) =>
        names.length > 0 &&
        fold(`${group} ${title}`, [title, " ", badge("plain", number(names.length))], () =>
          tagRows(names, catalogue),
        ),
    ),
  );
}

/** @param {string} group */
function results(group) {
  const found = search(finder.query, group);
  if (!found) return hint("Searching…");
  watch(found.names.slice(0, MOST_ROWS));
  if (!found.names.length) return empty("No such tag", `Nothing matches "${finder.query}".`);
  return card(
    "Found",
    h("small", {}, counted(found.names.length, "tag")),
    tagRows(found.names, found.catalogue, true),
  );
}

/** @param {string} href @param {boolean} current @param {string} kind @param {import("./dom.js").Child[]} content */
const sideLink = (href, current, kind, ...content) =>
  h(
    "a",
    { key: href, href, class: kind, "aria-current": current && "true", onclick: () => (finder.query = "") },
    content,
  );

/** @param {string} tag */
const keyReading = tag =>
  h("a", { key: tag, href: historyLink([tag]) }, figure(ownLabel(tag) ?? heading(tag.split(".")[1]), liveValue(tag)));

/**
 * @param {string} name
 * @param {import("./types.js").Layout} layout
 * @param {Source} source
 * @param {Map<string, import("./types.js").Alarm[]> | undefined} alarms
 */
function headCard(name, { groups, drivers }, source, alarms) {
  const trouble = troubleOf(source, alarms?.get(name));
  const keys = Object.values(drivers).find(driver => driver.devices.includes(name))?.key_tags ?? [];
  // A device may turn out not to have one of them, such as an inverter without a battery.
  const read = keys.map(key => `${name}.${key}`).filter(tag => live.tags.get(tag)?.quality !== "unknown");
  return card(
    called(name),
    trouble ? badge(trouble.tone, trouble.text) : badge(alarms ? "good" : "plain", "online"),
    hint([locationOf(name), ownLabel(name) && name, groups[name].description].filter(Boolean).join(" · ")),
    source.problem && h("p.problem", {}, source.problem),
    read.length > 0 && h("div.figures.readings", {}, read.map(keyReading)),
  );
}

/** @param {string} name @param {any} source @param {number} uptimeSeconds */
function connectionCard(name, source, uptimeSeconds) {
  return card(
    "Connection",
    h("small", {}, "source" in source ? source.source : `${source.line}, unit ${source.unit}`),
    "polls" in source && lineFigures(source, uptimeSeconds),
    h(
      "div.row",
      {},
      button("Shelve ahead", () => shelveAhead(name), `for ${name}`),
      h("a", { href: `#/journal?of=alarms&name=${name}` }, "Alarm log"),
    ),
  );
}

/** @type {import("./main.js").Page} */
export function devices({ layout, status, query }) {
  const groups = Object.keys(layout.groups),
    asked = query.get("of") ?? "";
  const group = groups.includes(asked) ? asked : groups[0];
  if (!group) return empty("No devices yet", "Declare one in the site file, and reload.");
  /** @type {Device[]} */
  const all = use("devices") ?? [];
  const inputs = status.services.inputs ?? [],
    searching = finder.query.trim() !== "";
  /** @type {Map<string, Source>} */
  const sources = new Map([...all, ...inputs].map(each => [each.name, each]));
  const alarms = useAlarmsByDevice();
  const fleets = Object.values(layout.drivers).filter(driver => driver.devices.length > 1);
  const large = fleets.filter(driver => driver.devices.length >= FLEET_SIZE),
    inTables = new Set(large.flatMap(driver => driver.devices));
  const like = query.get("like");
  const fleet = like ? fleets.find(driver => driver.devices.includes(like)) : asked ? undefined : large[0];

  function details() {
    const source = sources.get(group),
      catalogue = useCatalogue(group),
      own = alarms?.get(group);
    watch({ device: group });
    return [
      source && headCard(group, layout, source, alarms),
      own && card("Alarms", null, firstOf(own, MOST_ALARMS, alarmRow)),
      catalogue && [
        cellCard(Object.keys(catalogue)),
        tagCard(group, catalogue),
        layout.groups[group].device && serviceCards(group),
        source && connectionCard(group, source, status.uptime_seconds),
      ],
    ];
  }

  /** @param {string} name */
  function listed(name) {
    const trouble = troubleOf(sources.get(name), alarms?.get(name));
    const note = trouble && h("small", { class: trouble.tone, title: trouble.text }, trouble.text);
    return [stateDot(name, sources, alarms), h("span.grow", {}, called(name), note)];
  }

  const table = () => fleet && fleetCard(fleet, sources, Number(query.get("skip")));
  return [
    searchBox("Search all tags", finder),
    h(
      "div.master",
      { class: fleet && !searching ? "wide" : "" },
      h(
        "nav.groups",
        { "aria-label": "Devices" },
        fleets.map(each =>
          sideLink(
            `#/devices?like=${each.devices[0]}`,
            each === fleet && !searching,
            "",
            `All ${each.devices.length} ${each.name}`,
          ),
        ),
        firstOf(groups, MOST_LISTED, name =>
          sideLink(
            `#/devices?of=${name}`,
            name === group && !fleet && !searching,
            inTables.has(name) ? "in-table" : "",
            listed(name),
          ),
        ),
      ),
      h("div.stack", {}, searching ? results(group) : (table() ?? details())),
    ),
  ];
}
