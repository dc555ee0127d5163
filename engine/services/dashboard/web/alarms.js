// The alarms in groups, in the controller's order: the rare and the severe first.
import { acknowledge, acknowledgeNow, shelve, shelveAhead, unshelve } from "./care.js";
import { h } from "./dom.js";
import { ago, counted, timeText } from "./format.js";
import { deviceOf, whose } from "./labels.js";
import { use } from "./live.js";
import { badge, button, card, facts, firstOf, fold, icon } from "./parts.js";

/** @typedef {import("./types.js").Alarm} Alarm */
/** @typedef {import("./types.js").AlarmGroup} AlarmGroup */
/** @typedef {import("./types.js").Remark} Remark */

const SEVERITIES = ["critical", "warning", "info"];
const MOST_SHOWN = 100;

/** @returns {AlarmGroup[] | undefined} */
const useGroups = () => use("alarms/groups", 5000);

export const useAlarms = () => useGroups()?.flatMap(group => group.alarms) ?? [];

/** @param {Alarm} alarm */
export const isSounding = alarm => alarm.active && !alarm.shelved_until;

/** @param {Alarm[]} alarms */
export const worstOf = alarms =>
  SEVERITIES.find(severity => alarms.some(alarm => isSounding(alarm) && alarm.severity === severity));

/**
 * The device with which an alarm's name begins. If that is a rule, as with the library's battery
 * test, it is the one device that the rule reads.
 * @param {string} alarm
 */
function subjectOf(alarm) {
  /** @type {import("./types.js").Layout["groups"]} */
  const groups = use("dashboard", Infinity)?.groups ?? {};
  const first = deviceOf(alarm);
  if (groups[first]?.device || first === alarm) return first;
  /** @type {import("./types.js").Rule[]} */
  const rules = use("rules", 10000) ?? [];
  const read = Object.keys(rules.find(rule => rule.name === first)?.inputs ?? {}).map(deviceOf);
  const devices = [...new Set(read)].filter(name => groups[name]?.device);
  return devices.length === 1 ? devices[0] : first;
}

/** The active alarms of each device, the most pressing first, and the devices in that order too. */
export function useAlarmsByDevice() {
  const groups = useGroups();
  /** @type {Map<string, Alarm[]>} */
  const found = new Map();
  for (const alarm of groups?.flatMap(group => group.alarms) ?? []) {
    const device = alarm.active && subjectOf(alarm.name);
    if (device) found.set(device, [...(found.get(device) ?? []), alarm]);
  }
  return groups && found;
}

/** For the top of every page. */
export function alarmSummary() {
  const active = useGroups()
    ?.flatMap(group => group.alarms)
    .filter(alarm => alarm.active);
  if (!active) return null;
  const count = active.filter(isSounding).length,
    shelved = active.length - count;
  const parts = [count && counted(count, "active alarm"), shelved && counted(shelved, "shelved alarm")];
  return h(
    "a.badge",
    { href: "#/overview", class: worstOf(active) ?? (shelved ? "plain" : "good") },
    icon(active.length ? "alarm" : "fine"),
    parts.filter(Boolean).join(", ") || "No active alarms",
  );
}

/** @param {Remark} [remark] */
const remarkText = remark =>
  `${remark?.by ? ` by ${remark.by}` : ""}${remark?.note ? `: “${remark.note}”` : ""}`;

/** @param {Alarm} alarm */
const shelvedText = ({ shelved_until: until, shelving }) =>
  until && `shelved until ${timeText(until, "moment")}${remarkText(shelving)}`;

/** @param {Alarm} alarm */
const acknowledgedText = alarm => alarm.acknowledged && `acknowledged${remarkText(alarm.acknowledgement)}`;

/** @param {Alarm} alarm */
const sinceText = ({ active, raised, cleared }) =>
  active ? `raised ${ago(raised)}` : cleared && `cleared ${ago(cleared)}`;

/** @param {Alarm} alarm */
const stateBadge = alarm =>
  badge(isSounding(alarm) ? alarm.severity : "plain", alarm.active ? alarm.severity : "cleared");

/** @param {Alarm[]} alarms @returns {import("./care.js").Batch} */
function batchOf(alarms) {
  const [{ name, message }] = alarms;
  const title = alarms.length > 1 ? `${alarms.length} × ${message}` : `${message} · ${whose(name) || name}`;
  return { title, names: alarms.map(alarm => alarm.name) };
}

/** @param {Alarm[]} alarms */
const unacknowledged = alarms => alarms.filter(alarm => !alarm.acknowledged);

/** @param {string} name */
function placeLink(name) {
  const device = subjectOf(name),
    text = whose(name) || whose(device);
  return text && h("p", {}, h("a", { href: `#/devices?of=${device}` }, text));
}

/** @param {Alarm} alarm */
export function alarmRow(alarm) {
  const { name } = alarm;
  return h(
    "div.row.alarm",
    { key: name, class: isSounding(alarm) ? alarm.severity : "", "data-alarm": name },
    h(
      "div.grow",
      {},
      h("p", {}, h("strong", {}, alarm.message || name), " ", stateBadge(alarm)),
      placeLink(name),
      facts(
        h("code", {}, name),
        sinceText(alarm),
        acknowledgedText(alarm),
        alarm.chattering && "chattering",
        shelvedText(alarm),
      ),
    ),
    h(
      "div.actions",
      {},
      !alarm.acknowledged && [
        button("Acknowledge", () => acknowledgeNow(name), name),
        button("With note", () => acknowledge([batchOf([alarm])]), `acknowledge ${name}`),
      ],
      alarm.shelved_until
        ? button("Unshelve", () => unshelve([name]), name)
        : button("Shelve", () => shelve([batchOf([alarm])]), name),
    ),
  );
}

/**
 * What all the alarms say, if they agree.
 * @param {Alarm[]} alarms
 * @param {(alarm: Alarm) => string | false | null} say
 */
const agreed = (alarms, say) => alarms.every(alarm => say(alarm) === say(alarms[0])) && say(alarms[0]);

/** @param {AlarmGroup} group */
function groupRow({ pattern, severity, state, summary, members, cause, alarms }) {
  if (alarms.length === 1) return alarmRow(alarms[0]);
  const open = unacknowledged(alarms),
    key = `${pattern} ${severity} ${state}`;
  const first = alarms.reduce((a, b) => ((a.raised ?? "") <= (b.raised ?? "") ? a : b));
  return h(
    "div.row.alarm",
    { key, class: state === "active" ? severity : "", "data-group": pattern },
    h(
      "div.grow",
      {},
      h("p", {}, h("strong", {}, summary), " ", stateBadge(first)),
      cause && h("p", {}, `Likely cause: ${cause}.`),
      facts(
        h("code", {}, pattern),
        agreed(alarms, sinceText) || `the first ${sinceText(first)}`,
        open.length ? `${open.length} not acknowledged` : agreed(alarms, acknowledgedText) || "acknowledged",
        state === "shelved" && (agreed(alarms, shelvedText) || "shelved"),
      ),
    ),
    h(
      "div.actions",
      {},
      open.length > 0 && button(`Acknowledge ${open.length}`, () => acknowledge([batchOf(open)]), pattern),
      state === "shelved"
        ? button(`Unshelve ${alarms.length}`, () => unshelve(batchOf(alarms).names), pattern)
        : button(`Shelve ${alarms.length}`, () => shelve([batchOf(alarms)]), pattern),
    ),
    fold(key, members, () => firstOf(alarms, MOST_SHOWN, alarmRow)),
  );
}

/** @param {{ pattern: string, until: string } & Remark} shelf */
const shelfRow = shelf =>
  h(
    "div.row.alarm",
    { key: `shelf ${shelf.pattern}`, "data-shelf": shelf.pattern },
    h(
      "div.grow",
      {},
      h("p", {}, h("strong", {}, whose(shelf.pattern) || shelf.pattern), " ", badge("plain", "shelved ahead")),
      facts(h("code", {}, shelf.pattern), `until ${timeText(shelf.until, "moment")}${remarkText(shelf)}`),
    ),
    button("Unshelve", () => unshelve([shelf.pattern]), shelf.pattern),
  );

/** @param {AlarmGroup[]} groups */
function buttonsForAll(groups) {
  const open = groups.map(group => unacknowledged(group.alarms)).filter(alarms => alarms.length);
  const sounding = groups.filter(group => group.state === "active").map(group => group.alarms);
  return h(
    "div.row",
    {},
    h(
      "div.actions",
      {},
      open.length > 1 && button("Acknowledge several", () => acknowledge(open.map(batchOf))),
      sounding.length > 1 && button("Shelve several", () => shelve(sounding.map(batchOf))),
      button("Shelve ahead", () => shelveAhead()),
    ),
  );
}

export function alarmCard() {
  const groups = useGroups() ?? [];
  /** @type {Parameters<typeof shelfRow>[0][]} */
  const shelves = use("alarms/shelves", 10000) ?? [];
  return (
    groups.length + shelves.length > 0 &&
    card(
      "Alarms",
      h("a", { href: "#/journal?of=alarms" }, "Alarm log"),
      firstOf(groups, MOST_SHOWN, groupRow),
      firstOf(shelves, MOST_SHOWN, shelfRow),
      buttonsForAll(groups),
    )
  );
}
