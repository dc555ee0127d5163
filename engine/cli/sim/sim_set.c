#include "sim_set.h"

#include <poll.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "order.h"

static void on_written(void *context, const char *area, int address, uint16_t word)
{
    const NamedSim *named = context;
    struct pollfd output = { .fd = STDOUT_FILENO, .events = POLLOUT };

    /* The device goes on answering when nobody reads this. */
    if (poll(&output, 1, 0) != 1 || output.revents != POLLOUT)
        return;
    if (named->set->all.count > 1)
        printf("%s: ", named->name);
    printf("write %s.%d = %u (0x%04X)\n", area, address, word, word);
    fflush(stdout);
}

void sim_set_add(SimSet *sims, const char *name, Sim *sim, bool loud)
{
    NamedSim *named = MEM_NEW(NamedSim);

    *named = (NamedSim){ mem_strdup(name), sim, sims };
    *VECTOR_PUSH(sims->all) = named;
    if (loud)
        sim_observe(sim, on_written, named);
}

void sim_set_deinit(SimSet *sims)
{
    for (size_t i = 0; i < sims->all.count; i++) {
        sim_free(sims->all.items[i]->sim);
        free(sims->all.items[i]->name);
        free(sims->all.items[i]);
    }
    free(sims->all.items);
}

NamedSim *sim_set_find(const SimSet *sims, const char *name)
{
    for (size_t i = sims->all.count; i-- > 0;)
        if (strcmp(sims->all.items[i]->name, name) == 0)
            return sims->all.items[i];
    return NULL;
}

bool sim_set_access(const SimSet *sims, const char *name, Value *value, Error *error)
{
    char device[MAX_ORDER];
    size_t length = strcspn(name, ".");

    snprintf(device, sizeof(device), "%.*s", (int)length, name);
    const NamedSim *named = name[length] ? sim_set_find(sims, device) : NULL;
    if (!named)
        return sims->other_tag ? sims->other_tag(sims->context, name, value, error)
                               : error_set(error, "no device for %s", name);
    return value->type == VALUE_NIL ? sim_get(named->sim, name + length + 1, value, error)
                                    : sim_set(named->sim, name + length + 1, *value, error);
}

/* The length of the "NAME" in "NAME:KEY=VALUE", or 0. */
static size_t addressee_length(const char *pair)
{
    size_t length = strcspn(pair, ":=");

    return pair[length] == ':' ? length : 0;
}

json_t *sim_options_for(const Arguments *arguments, const char *name)
{
    json_t *object = json_object();
    const char *pair;

    for (int i = 0; (pair = option_text_at(arguments, "option", i)); i++) {
        size_t length = addressee_length(pair);
        if (length && (length != strlen(name) || strncmp(pair, name, length) != 0))
            continue;
        pair += length ? length + 1 : 0;
        json_object_setn_new(object, pair, strcspn(pair, "="),
                             value_to_json(value_parse(strchr(pair, '=') + 1)));
    }
    return object;
}

bool sim_set_prepare(SimSet *sims, const Arguments *arguments, Error *error)
{
    const char *text;
    char name[80];

    for (int i = 0; (text = option_text_at(arguments, "option", i)); i++) {
        snprintf(name, sizeof(name), "%.*s", (int)addressee_length(text), text);
        if (*name && !sim_set_find(sims, name))
            return error_set(error, "--option: no device \"%s\"", name);
    }
    for (int i = 0; (text = option_text_at(arguments, "set", i)); i++)
        if (!order_obey(sims, text, true, error))
            return false;
    for (int i = 0; (text = option_text_at(arguments, "fault", i)); i++)
        if (!order_misbehave(sims, text, error))
            return error_prefix(error, "--fault: ");
    return true;
}
