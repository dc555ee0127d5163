// What people call the site's devices and tags. Names stay the keys, and are shown beside them.
import { heading, titled } from "./format.js";
import { use } from "./live.js";

/** @param {string} name @returns {{ label?: string, location?: string }} */
function labelsOf(name) {
  const labels = use("dashboard", Infinity)?.labels ?? {};
  return Object.prototype.hasOwnProperty.call(labels, name) ? labels[name] : {};
}

/** @param {string} name of a device, a tag or an alarm */
export const deviceOf = name => name.split(".")[0];

/** @param {string} name of a device or a tag */
export const ownLabel = name => labelsOf(name).label;

/** @param {string} name */
export const called = name => ownLabel(name) ?? name;

/** @param {string} name */
export const locationOf = name => labelsOf(deviceOf(name)).location;

/**
 * "Water heater, Supply 3, Floor 1", as far as the site says; else "".
 * @param {string} name of a device, a tag or an alarm
 */
export function whose(name) {
  const [device, tag] = name.split(".");
  return [tag && ownLabel(`${device}.${tag}`), ownLabel(device), locationOf(name)].filter(Boolean).join(", ");
}

/**
 * "Water heater", or without a label of its own, "Solar bank · battery voltage".
 * @param {string} name of a tag
 */
export function tagTitle(name) {
  const [group, tag = ""] = name.split(".");
  const words = heading(tag.replace(/([a-z]{2})(\d+)$/, "$1 $2"));
  const rest = /^.[A-Z]/.test(words) ? words : words.charAt(0).toLowerCase() + words.slice(1);
  return ownLabel(name) ?? `${ownLabel(group) ?? (group.length > 2 ? titled(group) : group)} · ${rest}`;
}

/** @param {string} name */
export const inFull = name => (whose(name) ? `${name} (${whose(name)})` : name);
