/*
 * Asks each unit for registers, and lets the drivers look at those that answer. Only reads.
 *
 * Even a read can do harm. Some makers leave it undefined what one below FIRST_SAFE does, and some
 * inverters, which keep their registers at the lowest addresses, restart on one from FIRST_HIGH up.
 * So the drivers look in rounds, each behind a wider fence.
 */
#include "scan.h"

#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "wattloop/profile/registers.h"

#define LAST_UNIT 247
#define FIRST_SAFE 0x1000
#define FIRST_HIGH 30000
#define SAFE_PROBE 0x5000
#define HIGH_PROBE 31000
#define LOW_COUNT 16
#define PROBE_TIMEOUT (100 * MILLISECOND)

enum { READ_HOLDING = 3, READ_INPUT = 4 };

typedef struct Scan {
    Session session;
    json_t *settings; /* of the line as it is being tried */
    json_t *drivers;
    int first, last;
    bool factory_units[256];
    Duration timeout; /* 0 unless given */
    bool shows_progress, reads_high;

    Request probe;
    ReplyStatus status;
    bool got_data; /* in the last reply, and not only zeros */
    Fence fence;
    int found_count;
    json_t *named; /* the drivers that have given their name to a device */
    Buffer *declarations;
} Scan;

static const Protocol *protocol_of(Scan *scan, const json_t *driver)
{
    Error error;

    return profile_protocol(
        profile_set_get(scan->session.profiles, json_string_value(driver), &error));
}

static json_t *serial_settings(const Protocol *protocol)
{
    return json_pack("{s:i, s:s, s:i}", "baud", protocol->baud, "parity",
                     parity_names[protocol->parity], "stop_bits", protocol->stop_bits);
}

static bool use_driver(Scan *scan, json_t *driver, int unit)
{
    json_object_set(scan->settings, "driver", driver);
    json_object_set_new(scan->settings, "unit", json_integer(unit));
    return session_use(&scan->session, scan->settings, &scan->session.message);
}

static void on_probe(Request *request, const Reply *reply)
{
    Scan *scan = CONTAINER_OF(request, Scan, probe);

    scan->status = reply->status;
    scan->got_data = false;
    for (size_t i = 2; reply->status == REPLY_OK && i < reply->size; i++)
        scan->got_data |= reply->pdu[i] != 0;
    session_done(&scan->session, OUTCOME_DONE, reply->problem ? reply->problem : "");
}

/* A refusal is an answer too. */
static bool answers(Scan *scan, int unit, uint8_t function, int address, Duration timeout)
{
    Session *session = &scan->session;
    const LineConfig *config = &session->config.line;
    Line *line = line_acquire(session->lines, config);

    if (scan->shows_progress)
        fprintf(stderr, "\r\033[Kunit %d on %s", unit, line_config_text(config).text);
    scan->probe = (Request){ .unit = (uint8_t)unit,
                             .pdu = { function, (uint8_t)(address >> 8), (uint8_t)address, 0,
                                      address == 0 ? LOW_COUNT : 2 },
                             .size = 5,
                             .urgency = URGENCY_POLL,
                             .timeout = scan->timeout ? scan->timeout : timeout,
                             .done = on_probe };
    line_submit(line, &scan->probe);
    session_wait(session);
    line_release(line);
    if (scan->shows_progress)
        fputs("\r\033[K", stderr);
    return scan->status == REPLY_OK || scan->status == REPLY_EXCEPTION;
}

static bool has_line(const Scan *scan)
{
    return scan->status != REPLY_NO_LINE;
}

static bool answers_probe(Scan *scan, int unit, Duration timeout)
{
    return answers(scan, unit, READ_HOLDING, scan->reads_high ? HIGH_PROBE : SAFE_PROBE, timeout);
}

static bool has_low_registers(Scan *scan, int unit)
{
    return (answers(scan, unit, READ_HOLDING, 0, SECOND) && scan->got_data) ||
           (answers(scan, unit, READ_INPUT, 0, SECOND) && scan->got_data);
}

/*
 * One round. It stops at the first driver that fits, so that the device is spared the others'
 * questions, and leaves in `left` those that met the fence.
 */
static bool recognise(Scan *scan, int unit, json_t *left, int first, int last)
{
    Session *session = &scan->session;

    for (size_t i = 0; i < json_array_size(left);) {
        scan->fence = (Fence){ .first = first, .last = last };
        if (use_driver(scan, json_array_get(left, i), unit)) {
            device_set_fence(session->device, &scan->fence);
            if (session_connect(session) && device_recognised(session->device))
                return true;
        }
        if (scan->fence.met)
            i++;
        else
            json_array_remove(left, i);
    }
    return false;
}

static void append_lua(Buffer *text, const json_t *value)
{
    if (!json_is_string(value)) {
        buffer_printf(text, "%s", value_text(value_from_json(value)).text);
        return;
    }
    buffer_printf(text, "\"");
    for (const char *c = json_string_value(value); *c; c++)
        if ((unsigned char)*c < ' ' || *c == '"' || *c == '\\')
            buffer_printf(text, "\\%03d", *c);
        else
            buffer_printf(text, "%c", *c);
    buffer_printf(text, "\"");
}

/* Prints the site's line for the session's device, without the serial settings that it has anyway.
 */
static void declare(Scan *scan)
{
    const DeviceConfig *config = &scan->session.config;
    const char *driver = profile_name(config->profile), *key;
    json_t *usual = serial_settings(profile_protocol(config->profile)), *value;
    Buffer *text = scan->declarations;
    size_t start = text->length;

    buffer_printf(text, "device \"%s", driver);
    if (json_object_get(scan->named, driver))
        buffer_printf(text, "_%d", config->unit);
    json_object_set_new(scan->named, driver, json_true());
    buffer_printf(text, "\" { driver = \"%s\"", driver);
    json_object_foreach (config->settings, key, value) {
        bool needless =
            json_object_get(usual, key) &&
            (config->line.kind != LINE_SERIAL || json_equal(value, json_object_get(usual, key)));
        if (!needless && strcmp(key, "driver") != 0) {
            buffer_printf(text, ", %s = ", key);
            append_lua(text, value);
        }
    }
    buffer_printf(text, " }\n");
    printf("  %s", text->data + start);
    json_decref(usual);
}

/* `only_high` is for a unit that has kept silent at other addresses, where each try costs a
 * timeout. */
static void report_unit(Scan *scan, int unit, bool only_high, const char *remark)
{
    const DeviceConfig *config = &scan->session.config;
    json_t *left = json_copy(scan->drivers);
    bool known = !only_high && recognise(scan, unit, left, FIRST_SAFE, FIRST_HIGH - 1);
    bool spared = !known && !only_high && !scan->reads_high && has_low_registers(scan, unit);

    known = known || (!spared && recognise(scan, unit, left, FIRST_HIGH, UINT16_MAX)) ||
            recognise(scan, unit, left, 0, spared ? FIRST_HIGH - 1 : UINT16_MAX);
    printf("unit %d on %s: ", unit, line_config_text(&config->line).text);
    if (known) {
        printf("%s (%s)%s\n", profile_name(config->profile), profile_description(config->profile),
               remark);
        declare(scan);
    } else {
        printf("answers, but no built-in driver recognises it%s\n", remark);
    }
    fflush(stdout);
    if (!known && spared)
        fprintf(stderr,
                "  Its addresses from %d up were not read, since that restarts some off-grid "
                "inverters. If it is not one, add --high-addresses.\n",
                FIRST_HIGH);
    scan->found_count++;
    json_decref(left);
}

/* Some devices keep silent where they have no registers, or at first. One unit gets more chances.
 */
static void ask_again(Scan *scan, int unit)
{
    if (answers(scan, unit, READ_HOLDING, 0, SECOND))
        report_unit(scan, unit, false, "");
    else if (has_line(scan) && answers(scan, unit, READ_HOLDING, HIGH_PROBE, SECOND))
        report_unit(scan, unit, true, "");
}

/* The factory addresses get more timeout than the rest. */
static void sweep(Scan *scan, bool factory)
{
    for (int unit = scan->first; unit <= scan->last && has_line(scan); unit++) {
        bool likely = scan->factory_units[unit] || scan->first == scan->last;
        if (likely != factory)
            continue;
        if (answers_probe(scan, unit, factory ? SECOND : PROBE_TIMEOUT))
            report_unit(scan, unit, false, "");
        else if (factory && unit == scan->first && has_line(scan))
            ask_again(scan, unit);
    }
}

/* A device with a network port of its own often ignores the unit. */
static bool answers_as_any_unit(Scan *scan)
{
    if (scan->session.config.line.kind == LINE_SERIAL || scan->first == scan->last ||
        !answers_probe(scan, LAST_UNIT, PROBE_TIMEOUT) ||
        !answers_probe(scan, LAST_UNIT - 1, PROBE_TIMEOUT))
        return false;
    report_unit(scan, scan->first, false, "; it answers as any unit");
    return true;
}

/* A new list: the serial settings of the drivers, each once, less what the options fix. */
static json_t *settings_to_try(Scan *scan, const json_t *given)
{
    json_t *list = json_array(), *driver;
    size_t index;

    json_array_foreach (scan->drivers, index, driver) {
        const Protocol *protocol = protocol_of(scan, driver);
        json_t *settings = serial_settings(protocol);
        bool seen = index > 0 && !json_object_get(given, "serial");
        json_object_update(settings, (json_t *)given);
        for (size_t i = 0; i < json_array_size(list); i++)
            seen |= json_equal(json_array_get(list, i), settings);
        if (!seen)
            json_array_append(list, settings);
        json_decref(settings);
        scan->factory_units[protocol->unit] = true;
    }
    return list;
}

static bool use_settings(Scan *scan, json_t *settings)
{
    scan->settings = settings;
    return use_driver(scan, json_array_get(scan->drivers, 0), scan->first);
}

/* The devices of one line share its settings, so the first that are answered are the ones. */
static void search(Scan *scan, const json_t *candidates)
{
    size_t index;
    json_t *settings;

    if (answers_as_any_unit(scan))
        return;
    json_array_foreach (candidates, index, settings) {
        use_settings(scan, settings);
        sweep(scan, true);
        if (scan->found_count > 0) {
            sweep(scan, false);
            return;
        }
    }
    json_array_foreach (candidates, index, settings)
        if (scan->found_count == 0 && use_settings(scan, settings))
            sweep(scan, false);
}

static bool read_units(Scan *scan, const Arguments *arguments, Error *error)
{
    const char *range = option_text(arguments, "units");
    double unit = 0;
    char *end;

    if (!option_number(arguments, "unit", 1, 255, &unit, error))
        return false;
    scan->first = unit > 0 ? (int)unit : 1;
    scan->last = unit > 0 ? (int)unit : LAST_UNIT;
    if (!range)
        return true;
    long first = strtol(range, &end, 10), last = *end == '-' ? strtol(end + 1, &end, 10) : first;
    if (*end || first < 1 || last < first || last > 255 || unit > 0)
        return error_set(error, "--units takes a range such as 1-16, in place of --unit");
    scan->first = (int)first;
    scan->last = (int)last;
    return true;
}

static int scan_line(Scan *scan, const json_t *given)
{
    Session *session = &scan->session;
    json_t *candidates = settings_to_try(scan, given);
    int status = EXIT_SUCCESS;

    if (!read_units(scan, session->arguments, &session->message) ||
        !use_settings(scan, json_array_get(candidates, 0))) {
        status = usage_error(session->arguments, "%s", session->message.text);
    } else {
        scan->timeout = json_object_get(given, "timeout") ? session->config.timeout : 0;
        search(scan, candidates);
        if (!has_line(scan))
            status = fail_with(&session->message);
    }
    if (status == EXIT_SUCCESS && scan->found_count == 0) {
        fprintf(stderr, "no unit from %d to %d answers; the last attempt: %s\n", scan->first,
                scan->last, session->message.text);
        status = EXIT_FAILURE;
    }
    json_decref(candidates);
    return status;
}

int scan_devices(const Arguments *arguments, Buffer *declarations)
{
    Scan scan = { .drivers = profile_builtin_names(),
                  .named = json_object(),
                  .declarations = declarations,
                  .reads_high = option_given(arguments, "high-addresses"),
                  .shows_progress = isatty(STDERR_FILENO) && !option_given(arguments, "trace") };
    Error error;

    session_init(&scan.session, arguments);
    json_t *given = session_settings(&scan.session, &error);
    int status = given ? scan_line(&scan, given) : usage_error(arguments, "%s", error.text);
    session_deinit(&scan.session);
    json_decref(given);
    json_decref(scan.drivers);
    json_decref(scan.named);
    return status;
}

static int run(const Arguments *arguments)
{
    const char *word = arguments->word_count ? arguments->words[0] : NULL;
    Buffer declarations = { 0 };

    if (word)
        return usage_error(arguments, "say what kind of line that is, as in --%s %s",
                           strchr(word, '/') || !strpbrk(word, ":.") ? "serial" : "tcp", word);
    int status = scan_devices(arguments, &declarations);

    buffer_deinit(&declarations);
    return status;
}

const Option scan_options[] = {
    { "units", "FIRST-LAST", "Which units to ask (1-247)", false },
    { "high-addresses", NULL, "Read from 30000 up on every unit, which restarts some inverters",
      false },
    { 0 },
};

const Command cli_scan = {
    .name = "scan",
    .group = GROUP_DEVICE,
    .usage = "LINE [--units FIRST-LAST]",
    .summary = "Find the units on a line, and the driver that fits each",
    .details = LINE_HELP "\nOn a serial port it tries the factory settings of each driver, unless "
                         "--baud and --parity fix them.\nIt only reads.",
    .max_words = 1, /* only to be told where it belongs */
    .options = { line_options, scan_options },
    .run = run,
};
