#include "wattloop/sim.h"

#include <string.h>

#include "answer.h"
#include "generic.h"
#include "model.h"
#include "wattloop/text.h"

/* What a model may answer besides an exception code. */
enum { SILENCE = -1, HANG_UP = -2 };

struct Sim {
    ProfileSet *profiles;
    const Profile *profile;
    Model *model;
    Listener *listener;
    Answerer answerer;
    int unit;
    bool silent;
    SimWritten *written;
    void *context;
    SimStats stats;
    ValueText text;
};

static void report_write(Sim *sim, const Asked *asked, const json_t *words)
{
    Area area = asked->pdu[0] == 0x05 || asked->pdu[0] == 0x0F ? AREA_COIL : AREA_HOLDING;

    sim->stats.writes++;
    for (size_t i = 0; sim->written && i < json_array_size(words); i++)
        sim->written(sim->context, area_names[area], word_at(asked->pdu + 1) + (int)i,
                     (uint16_t)json_integer_value(json_array_get(words, i)));
}

static bool reply(Sim *sim, const Asked *asked, const json_t *request, const json_t *result)
{
    int refusal =
        result ? (int)json_integer_value(result) : MODBUS_EXCEPTION_SLAVE_OR_SERVER_FAILURE;

    if (refusal == SILENCE || refusal == HANG_UP)
        return refusal == SILENCE;
    sim->stats.requests++;
    if (refusal) {
        sim->stats.refusals++;
        return answer_refusal(&sim->answerer, asked, refusal);
    }
    if (json_object_get(request, "words"))
        report_write(sim, asked, result);
    return answer_with(&sim->answerer, asked, result);
}

static bool serve(void *context, const Asked *asked)
{
    Sim *sim = context;
    Error error;

    if (sim->silent)
        return true;
    json_t *request = asked_to_json(asked);
    json_t *result = sim_model_call(sim->model, "request", json_incref(request), &error);
    bool stay = reply(sim, asked, request, result);

    json_decref(request);
    json_decref(result);
    return stay;
}

static json_t *start_argument(const Sim *sim, const SimConfig *config, bool generic)
{
    json_t *argument = json_pack("{so}", "options",
                                 config->options ? json_deep_copy(config->options) : json_object());

    if (config->unit || generic)
        json_object_set_new(
            argument, "unit",
            json_integer(config->unit ? config->unit : profile_protocol(sim->profile)->unit));
    if (config->baud)
        json_object_set_new(argument, "baud", json_integer(config->baud));
    if (generic)
        json_object_set_new(argument, "layout", generic_layout(sim->profile));
    return argument;
}

/* Gives the device's quirks, as a new object. */
static json_t *start_model(Sim *sim, Clock *clock, const SimConfig *config, Error *error)
{
    bool generic = !sim_model_exists(config->driver);

    sim->model = sim_model_new(generic ? "common/generic" : config->driver, clock, error);
    if (!sim->model)
        return NULL;
    json_t *link = sim_model_call(sim->model, "start", start_argument(sim, config, generic), error);
    const char *problem = json_string_value(json_object_get(link, "problem"));
    if (problem) {
        error_format(error, "option", "%s", problem);
        json_decref(link);
        return NULL;
    }
    if (link && generic)
        generic_fill(sim, sim->profile);
    return link;
}

static bool start(Sim *sim, uv_loop_t *loop, Clock *clock, const SimConfig *config, Error *error)
{
    sim->profile = profile_set_get(sim->profiles, config->driver, error);
    json_t *link = sim->profile ? start_model(sim, clock, config, error) : NULL;

    if (!link)
        return false;
    bool one_client = json_is_true(json_object_get(link, "one_client")) && config->kind == LINE_TCP;
    sim->unit = (int)json_integer_value(json_object_get(link, "unit"));
    sim->answerer.swapped_crc = json_is_true(json_object_get(link, "swapped_crc"));
    sim->answerer.short_exceptions = json_is_true(json_object_get(link, "short_exceptions"));
    json_decref(link);
    sim->listener =
        sim_listener_new(loop, clock, config->kind, config->address, one_client, serve, sim, error);
    return sim->listener != NULL;
}

Sim *sim_new(uv_loop_t *loop, Clock *clock, const SimConfig *config, Error *error)
{
    Sim *sim = MEM_NEW(Sim);

    sim->profiles = profile_set_new();
    answerer_init(&sim->answerer, config->kind == LINE_TCP ? FRAMING_TCP : FRAMING_RTU);
    if (start(sim, loop, clock, config, error))
        return sim;
    sim_free(sim);
    return NULL;
}

void sim_free(Sim *sim)
{
    if (!sim)
        return;
    sim_listener_free(sim->listener);
    answerer_deinit(&sim->answerer);
    sim_model_free(sim->model);
    profile_set_free(sim->profiles);
    free(sim);
}

const char *sim_address(const Sim *sim)
{
    return sim_listener_address(sim->listener);
}

int sim_unit(const Sim *sim)
{
    return sim->unit;
}

/* Calls the model's "get" or "set", and leaves in `bytes` what the registers held before. */
static bool transfer(Sim *sim, const char *call, const Layout *place, uint8_t *bytes, Error *error)
{
    json_t *words = json_array();

    for (size_t i = 0; i < place->count; i++)
        json_array_append_new(words, json_integer(word_at(bytes + 2 * i)));
    json_t *held =
        sim_model_call(sim->model, call,
                       json_pack("{ss si si so}", "area", area_names[place->area], "address",
                                 place->address, "count", place->count, "words", words),
                       error);
    bool found = json_is_array(held);

    if (held && !found)
        error_format(error, "", "this device has no %s %d", area_names[place->area],
                     place->address);
    for (size_t i = 0; found && i < place->count; i++)
        word_put(bytes + 2 * i, (unsigned)json_integer_value(json_array_get(held, i)));
    json_decref(held);
    return found;
}

static bool place_named(const char *area, int address, Layout *place, Error *error)
{
    int index = text_index(area_names, area);

    if (index < 0)
        return error_set(error, "no area \"%s\"%s", area, suggestion_from(area, area_names).text);
    if (address < 0 || address > UINT16_MAX)
        return error_set(error, "an address is from 0 to 65535");
    *place = layout_plain((Area)index, (uint16_t)address, TYPE_U16, 1);
    return true;
}

bool sim_set_register(Sim *sim, const char *area, int address, uint16_t word, Error *error)
{
    uint8_t bytes[2];
    Layout place;

    if (!place_named(area, address, &place, error))
        return false;
    word_put(bytes, place.flag ? word != 0 : word);
    return transfer(sim, "set", &place, bytes, error);
}

bool sim_get_register(Sim *sim, const char *area, int address, uint16_t *word, Error *error)
{
    uint8_t bytes[2] = { 0 };
    Layout place;

    if (!place_named(area, address, &place, error) || !transfer(sim, "get", &place, bytes, error))
        return false;
    *word = word_at(bytes);
    return true;
}

static int find_tag(const Sim *sim, const char *name, Error *error)
{
    Suggestion suggestion = { .wrong = name };
    int tag = profile_find_tag(sim->profile, name);

    if (tag >= 0)
        return tag;
    for (size_t i = 0; i < profile_tag_count(sim->profile); i++)
        suggestion_offer(&suggestion, profile_tag(sim->profile, i)->name);
    error_format(error, name, "no tag \"%s\"%s", name, suggestion.text);
    return -1;
}

/* A computed tag has no codec; the model may know it. Sets it, unless `value` is nil, and gets it.
 */
static bool ask_model(Sim *sim, const char *tag, Value *value, Error *error)
{
    json_t *result =
        sim_model_call(sim->model, "tag",
                       json_pack("{ss so*}", "name", tag, "value", value_to_json(*value)), error);
    bool known = json_is_true(json_object_get(result, "known"));
    bool fits = json_is_true(json_object_get(result, "fits"));

    if (result && !known)
        error_format(error, tag, "%s follows from other tags or registers; use those", tag);
    else if (result && !fits)
        error_format(error, tag, "%s cannot be %s", tag, value_text(*value).text);
    else
        *value = value_from_json(json_object_get(result, "value"));
    json_decref(result);
    return fits;
}

bool sim_set(Sim *sim, const char *tag, Value value, Error *error)
{
    uint8_t bytes[2 * MOST_READ_REGISTERS] = { 0 };
    int index = find_tag(sim, tag, error);

    if (index < 0)
        return false;
    const Layout *layout = profile_layout(sim->profile, (size_t)index);
    if (!layout)
        return ask_model(sim, tag, &value, error);
    if (layout->type == TYPE_TEXT && value.type != VALUE_TEXT) {
        sim->text = value_text(value);
        value = VALUE_OF_TEXT(sim->text.text);
    }
    return (transfer(sim, "get", layout, bytes, error) &&
            layout_encode(layout, value, bytes, error) &&
            transfer(sim, "set", layout, bytes, error)) ||
           error_prefix(error, "%s: ", tag);
}

bool sim_get(Sim *sim, const char *tag, Value *value, Error *error)
{
    uint8_t bytes[2 * MOST_READ_REGISTERS] = { 0 };
    int index = find_tag(sim, tag, error);

    if (index < 0)
        return false;
    const Layout *layout = profile_layout(sim->profile, (size_t)index);
    *value = VALUE_NONE;
    if (!layout)
        return ask_model(sim, tag, value, error);
    if (!transfer(sim, "get", layout, bytes, error))
        return error_prefix(error, "%s: ", tag);
    layout_decode(layout, bytes, value, &sim->text);
    return true;
}

void sim_set_silent(Sim *sim, bool silent)
{
    sim->silent = silent;
}

void sim_reboot(Sim *sim)
{
    Error error;

    json_decref(sim_model_call(sim->model, "reboot", NULL, &error));
}

void sim_observe(Sim *sim, SimWritten *written, void *context)
{
    sim->written = written;
    sim->context = context;
}

const SimStats *sim_stats(const Sim *sim)
{
    return &sim->stats;
}
