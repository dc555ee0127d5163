// What was done and why, and the log of alarms, newest first.
import { h } from "./dom.js";
import { filterBar, journalLink, termsOf } from "./filters.js";
import { counted, span, timeText, titled, valueText } from "./format.js";
import { whose } from "./labels.js";
import { use } from "./live.js";
import { badge, card, empty, facts, fold, pairs } from "./parts.js";

/** @typedef {import("./types.js").JournalEntry} JournalEntry */
/** @typedef {import("./types.js").AlarmChange} AlarmChange */

/** @param {string | undefined} tag */
function unitOf(tag) {
  /** @type {{ tag?: string, name?: string, unit: string }[]} */
  const known = use(tag?.startsWith("settings.") ? "settings" : "outputs", 60000) ?? [];
  return known.find(each => (each.tag ?? `settings.${each.name}`) === tag)?.unit;
}

/** @param {JournalEntry} entry */
function sentence({ kind, tag = "", value, seconds }) {
  const valued = valueText(value, unitOf(tag));
  const lasting = seconds ? ` for ${span(1000 * seconds)}` : "";
  return (
    {
      write: `Set ${tag} to ${valued}`,
      release: `Released ${tag}`,
      command: `Ran ${tag}`,
      override: `Overrode ${tag} with ${valued}${lasting}`,
      override_ended: `Ended the override of ${tag}`,
      override_expired: `The override of ${tag} ran out`,
      force: `Forced ${tag} to ${valued}${lasting}`,
      force_ended: `Ended the force of ${tag}`,
      force_expired: `The force of ${tag} ran out`,
      restart: "Restarted the controller",
      setting: `Changed ${tag} to ${valued}`,
      acknowledge: `Acknowledged ${tag}`,
      shelve: `${seconds ? "Shelved" : "Unshelved"} ${tag}${lasting}`,
      reload: "Reloaded the site",
      test: `Test of ${tag || "the site"}`,
      log: `Read the log ${tag}`,
      resend: `Resent what the webhook ${tag} had set aside`,
      discard: `Discarded what the webhook ${tag} had set aside`,
    }[kind] ?? `${titled(kind)} ${tag}`
  );
}

const FEW_INPUTS = 5;
/** @type {Record<string, string>} */
const TONES = { "dry-run": "info", passed: "good", not_run: "warning" };

/** @param {import("./types.js").Values} inputs */
const measured = inputs =>
  Object.fromEntries(Object.entries(inputs).filter(([, value]) => typeof value === "number"));

/** @param {JournalEntry} entry */
function describeEntry(entry) {
  const { outcome = "done", inputs = {}, lost = [] } = entry;
  const read = entry.kind === "test" ? measured(inputs) : inputs,
    count = Object.keys(read).length;
  const known = [
    whose(entry.tag ?? ""),
    entry.rule && `for ${entry.interlock ? "the interlock " : ""}"${entry.rule}"`,
    entry.limit && `limited from ${valueText(entry.limit.asked, unitOf(entry.tag))} by "${entry.limit.rule}"`,
    entry.by ? `by ${entry.by} (${entry.who})` : entry.who && `by ${entry.who}`,
    entry.note && `“${entry.note}”`,
    entry.reason,
    (entry.was ?? null) !== null && `was ${valueText(entry.was, unitOf(entry.tag))}`,
    lost.length && `over ${lost.map(demand => `"${demand.rule}"`).join(", ")}`,
    entry.detail,
  ];
  return [
    h(
      "p",
      {},
      h("strong", {}, sentence(entry)),
      " ",
      outcome !== "done" && badge(TONES[outcome] ?? "critical", outcome.replace("_", " ")),
    ),
    h("small", {}, known.filter(Boolean).join(" · "), " ", count <= FEW_INPUTS && pairs(read)),
    count > FEW_INPUTS && fold(`entry ${entry.id}`, counted(count, "reading"), () => pairs(read)),
  ];
}

/** @param {AlarmChange} change */
function describeChange({ type, alarm, severity, message, by, note, until, device_time: deviceTime }) {
  const what = type.replace("alarm.", "").replace("_", " while ");
  return [
    h(
      "p",
      {},
      h("strong", {}, message || alarm),
      " ",
      badge({ raised: severity, cleared: "good" }[what] ?? "plain", what),
    ),
    facts(
      whose(alarm),
      h("code", {}, alarm),
      severity,
      until && `until ${timeText(until, "moment")}`,
      by && `by ${by}`,
      note && `“${note}”`,
      deviceTime && `found in the device's log, at ${deviceTime.replace("T", " ")} by its clock`,
    ),
  ];
}

/**
 * @template {{ id: number, time: string }} T
 * @param {T[]} entries
 * @param {(entry: T) => import("./dom.js").Child} describe
 */
function byDay(entries, describe) {
  const days = entries.map(entry => timeText(entry.time, "day"));
  return [...new Set(days)].map(day =>
    card(
      day,
      null,
      entries
        .filter((_, i) => days[i] === day)
        .map(entry =>
          h(
            "div.row.entry",
            { key: entry.id },
            h("time", { datetime: entry.time }, timeText(entry.time, "seconds")),
            h("div.grow", {}, describe(entry)),
          ),
        ),
    ),
  );
}

/** @type {import("./main.js").Page} */
export function journal({ layout, query }) {
  const ofAlarms = query.get("of") === "alarms",
    before = Number(query.get("before")) || 0;
  const terms = termsOf(query);
  /** @param {string} of */
  const other = of => journalLink(query, { of, kind: "", severity: "" });
  /** @type {{ entries: any[], more: boolean } | undefined} */
  const page = use(
    `${ofAlarms ? "alarms/history" : "journal"}?limit=50${before ? `&before=${before}` : ""}${terms && `&${terms}`}`,
    // A search may read the whole log.
    before || terms ? 60000 : 3000,
  );
  return [
    h(
      "div.toolbar",
      { key: "kind" },
      h(
        "div.choices",
        {},
        h("a", { href: other(""), "aria-current": !ofAlarms && "true" }, "Writes and changes"),
        h("a", { href: other("alarms"), "aria-current": ofAlarms && "true" }, "Alarms"),
      ),
    ),
    filterBar(query, layout, ofAlarms),
    page && byDay(page.entries, entry => (ofAlarms ? describeChange : describeEntry)(entry)),
    page?.entries.length === 0 &&
      (terms
        ? empty("Nothing found", "No entry fits these filters.")
        : empty("Nothing yet", ofAlarms ? "No alarm has been raised." : "Nothing has been written or changed.")),
    h(
      "div.toolbar",
      { key: "pages" },
      h(
        "div.choices",
        {},
        before > 0 && h("a", { href: journalLink(query, {}) }, "Newest"),
        page?.more &&
          h("a", { href: journalLink(query, { before: page.entries[page.entries.length - 1].id }) }, "Older ›"),
      ),
    ),
  ];
}
