// All the devices of one driver, side by side. Those with the rarest trouble come first.
import { isSounding, useAlarmsByDevice, worstOf } from "./alarms.js";
import { shelveAhead } from "./care.js";
import { h } from "./dom.js";
import { counted, heading } from "./format.js";
import { called, inFull, locationOf, ownLabel } from "./labels.js";
import { watch } from "./live.js";
import { badge, button, card, facts, hint, liveValue, matcher, searchBox, table } from "./parts.js";

/** @typedef {import("./types.js").Alarm} Alarm */
/** @typedef {Map<string, { online: boolean }>} Sources */

/** The names of a page's tags have to fit in the address of one request. */
const PAGE_ROWS = 50,
  MOST_NAME_BYTES = 24000;
const MOST_ALARMS = 2;
const finder = { query: "" };

/**
 * What is most wrong with a device. One that is offline is critical, even while that is shelved.
 * @param {{ online: boolean } | undefined} source
 * @param {Alarm[]} [alarms]
 */
export function troubleOf(source, alarms = []) {
  const worst = alarms.find(alarm => isSounding(alarm) && alarm.severity === worstOf(alarms));
  if (source?.online === false) return { tone: "critical", text: "offline" };
  return worst && { tone: worst.severity, text: worst.message || worst.name };
}

/**
 * Green only when the alarms are known, and the device has none.
 * @param {string} name
 * @param {Sources} sources
 * @param {Map<string, Alarm[]> | undefined} alarms
 */
export function stateDot(name, sources, alarms) {
  const well = alarms && sources.has(name) ? { tone: "good", text: "no alarm" } : undefined;
  const { tone, text } = troubleOf(sources.get(name), alarms?.get(name)) ?? well ?? { tone: "", text: undefined };
  return h("span.dot", { class: tone, title: text, role: text && "img", "aria-label": text });
}

/** @param {Alarm[]} alarms @param {boolean} offline */
function alarmCell(alarms, offline) {
  const worst = alarms.find(alarm => isSounding(alarm) && alarm.severity === worstOf(alarms));
  const shown = [...new Set([alarms[0], worst, ...alarms])].filter(Boolean).slice(0, MOST_ALARMS);
  if (!shown.length) return offline ? badge("critical", "offline") : h("small", {}, "No alarm");
  return h(
    "div.badges",
    {},
    /** @type {Alarm[]} */ (shown).map(alarm =>
      isSounding(alarm) ? badge(alarm.severity, alarm.message) : badge("plain", `Shelved: ${alarm.message}`),
    ),
    alarms.length > shown.length && h("small", {}, `and ${alarms.length - shown.length} more`),
  );
}

/** @param {string} name @param {Sources} sources @param {Map<string, Alarm[]> | undefined} alarms */
const nameCell = (name, sources, alarms) => [
  h("a", { href: `#/devices?of=${name}`, "data-device": name }, stateDot(name, sources, alarms), called(name)),
  facts(locationOf(name), ownLabel(name) && name),
];

/** @param {string[]} devices @param {string[]} tags */
function rowsPerPage(devices, tags) {
  const longest = Math.max(...devices.map(name => name.length));
  const bytes = tags.reduce((sum, tag) => sum + longest + tag.length + 2, 1);
  return Math.min(PAGE_ROWS, Math.floor(MOST_NAME_BYTES / bytes));
}

/**
 * @param {import("./types.js").Driver} driver
 * @param {Sources} sources
 * @param {number} skipped rows, on earlier pages
 */
export function fleetCard({ name, description, devices, key_tags: tags }, sources, skipped) {
  const alarms = useAlarmsByDevice(),
    members = new Set(devices),
    matches = matcher(finder.query);
  const troubled = [...(alarms?.keys() ?? [])].filter(device => members.has(device));
  const found = [...new Set([...troubled, ...devices])].filter(device => matches(inFull(device)));
  const size = rowsPerPage(devices, tags),
    start = skipped > 0 && skipped < found.length ? skipped : 0;
  const shown = found.slice(start, start + size);
  const offline = (/** @type {string} */ device) => sources.get(device)?.online === false;
  const pageLink = (/** @type {number} */ skip, /** @type {string} */ text) =>
    h("a", { href: `#/devices?like=${devices[0]}&skip=${skip}` }, text);
  watch(shown.flatMap(device => tags.map(tag => `${device}.${tag}`)).sort());
  return card(
    description || name,
    button("Shelve ahead", () => shelveAhead()),
    facts(
      counted(devices.length, "device"),
      alarms && `${troubled.length} with an alarm`,
      sources.size > 0 && `${devices.filter(offline).length} offline`,
    ),
    devices.length > 10 && searchBox("Find by name or place", finder),
    h(
      "div.fleet",
      {},
      table(
        ["Device", "Alarms", ...tags.map(heading)],
        shown.map(device => [
          nameCell(device, sources, alarms),
          alarms ? alarmCell(alarms.get(device) ?? [], offline(device)) : "…",
          ...tags.map(tag => [h("span.column", {}, heading(tag)), liveValue(`${device}.${tag}`)]),
        ]),
      ),
    ),
    found.length === 0 && hint("No device matches."),
    h(
      "div.choices.pager",
      {},
      start > 0 && pageLink(start - size, "‹ Previous"),
      start + size < found.length && pageLink(start + size, `Next of ${found.length} ›`),
    ),
  );
}
