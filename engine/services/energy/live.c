#include "live.h"

#include <math.h>

#include "wattloop/runtime/device_access.h"

/* Less than this between the two clocks is a time server's trimming. */
#define LEAST_STEP (2 * SECOND)
/* Many devices come online at once, and a review takes longer the more there are. */
#define REVIEW_DELAY_PER_SOURCE (10 * MILLISECOND)

typedef struct LiveWatch {
    TagWatch watch;
    Live *live;
    TagId tag;
    size_t input; /* NO_INPUT for a device's `online` */
} LiveWatch;

/* A device's tag that the sources depend on, and whether it was taken to be lacking. */
typedef struct Assumption {
    TagId tag;
    bool lacking;
} Assumption;

struct Live {
    Engine *engine;
    Clock *clock;
    Site *site;
    Sources *sources;
    Integrator *integrator;
    Duration offset;  /* from the steady clock to the integrator's time */
    WallTime resumed; /* where the last run ended, or 0 */
    VECTOR(LiveWatch) watches;
    VECTOR(Assumption) assumptions;
    json_t *lacking; /* by name, so that a device which sleeps at a start is still known */
    Timer review;
    void (*anchored)(void *context);
    void *context;
};

static WallTime time_now(const Live *live)
{
    return clock_now(live->clock) + live->offset;
}

/* Until the clock has been set, the accounts go on from where they were. */
WallTime live_now(Live *live)
{
    WallTime now = time_now(live), wall = clock_wall(live->clock);

    if (wall < FIRST_BELIEVABLE && live->resumed >= FIRST_BELIEVABLE)
        wall = now + MAX_OF(live->resumed + MILLISECOND - integrator_origin(live->integrator), 0);
    if (llabs(wall - now) < LEAST_STEP)
        return now;
    integrator_shift(live->integrator, now, wall - now);
    live->offset += wall - now;
    return wall;
}

/* A forced value is no measurement. */
static void read_input(Live *live, size_t index, WallTime now)
{
    const Input *input = &live->sources->inputs.items[index];
    const Tag *tag = tags_get(live->site->tags, input->tag);
    bool good = tag->quality == QUALITY_GOOD && !(tag->filter && tag->filter->forced_by);

    if (integrator_set(live->integrator, index, good ? input_number(input, tag->value) : NAN, now))
        live->anchored(live->context);
}

static void on_changed(TagWatch *watch, UNUSED TagId tag)
{
    const LiveWatch *own = CONTAINER_OF(watch, LiveWatch, watch);
    Live *live = own->live;

    if (own->input == NO_INPUT)
        timer_start_by(&live->review,
                       clock_now(live->clock) +
                           REVIEW_DELAY_PER_SOURCE * (Duration)live->sources->items.count);
    else
        read_input(live, own->input, time_now(live));
}

static bool is_lacking(const void *context, TagId tag)
{
    const Live *live = context;
    const DeclaredDevice *device = declared_device_of(live->site, tag);

    if (!device)
        return false;
    const Tag *online = tags_get(live->site->tags, device->online_tag);
    if (online->quality == QUALITY_GOOD && value_number(online->value) == 1)
        return engine_lacks_tag(live->engine, tag);
    return json_object_get(live->lacking, tags_name(live->site->tags, tag).text) != NULL;
}

static bool assume(const void *context, TagId tag)
{
    Live *live = (Live *)context;
    bool lacking = is_lacking(live, tag);

    if (declared_device_of(live->site, tag))
        *VECTOR_PUSH(live->assumptions) = (Assumption){ tag, lacking };
    return lacking;
}

static void unwatch(Live *live)
{
    for (size_t i = 0; i < live->watches.count; i++)
        tags_unwatch(live->site->tags, live->watches.items[i].tag, &live->watches.items[i].watch);
    live->watches.count = 0;
}

static void add_watch(Live *live, TagId tag, size_t input)
{
    *VECTOR_PUSH(live->watches) = (LiveWatch){ { .changed = on_changed }, live, tag, input };
}

static void watch(Live *live)
{
    TagId last = NO_TAG;

    for (size_t i = 0; i < live->sources->inputs.count; i++)
        add_watch(live, live->sources->inputs.items[i].tag, i);
    for (size_t i = 0; i < live->assumptions.count; i++) {
        TagId online = declared_device_of(live->site, live->assumptions.items[i].tag)->online_tag;
        if (online != last)
            add_watch(live, last = online, NO_INPUT);
    }
    for (size_t i = 0; i < live->watches.count; i++)
        tags_watch(live->site->tags, live->watches.items[i].tag, &live->watches.items[i].watch);
}

static void remember_lacking(Live *live)
{
    json_object_clear(live->lacking);
    for (size_t i = 0; i < live->assumptions.count; i++)
        if (live->assumptions.items[i].lacking)
            json_object_set_new(live->lacking,
                                tags_name(live->site->tags, live->assumptions.items[i].tag).text,
                                json_true());
}

void live_follow(Live *live, Site *site)
{
    Sources *old_sources = live->sources;
    Integrator *old = live->integrator;
    WallTime now = time_now(live);

    unwatch(live);
    live->site = site;
    live->assumptions.count = 0;
    live->sources = sources_new(site, (FlowFilter){ assume, live });
    remember_lacking(live);
    live->integrator = integrator_new(live->sources, now);
    if (old)
        integrator_succeed(live->integrator, old, now);
    sources_free(old_sources);
    watch(live);
    for (size_t i = 0; i < live->sources->inputs.count; i++)
        read_input(live, i, now);
}

void live_review(Live *live)
{
    for (size_t i = 0; i < live->assumptions.count; i++) {
        const Assumption *assumption = &live->assumptions.items[i];
        if (is_lacking(live, assumption->tag) != assumption->lacking) {
            live_follow(live, live->site);
            return;
        }
    }
}

static void on_review(void *live)
{
    live_review(live);
}

Live *live_new(Engine *engine, void (*anchored)(void *context), void *context)
{
    Clock *clock = engine_context(engine)->clock;
    Live *live = MEM_NEW(Live);

    *live = (Live){ .engine = engine,
                    .clock = clock,
                    .offset = clock_wall(clock) - clock_now(clock),
                    .lacking = json_object(),
                    .anchored = anchored,
                    .context = context };
    timer_init(&live->review, clock, on_review, live);
    return live;
}

void live_free(Live *live)
{
    if (!live)
        return;
    unwatch(live);
    timer_stop(&live->review);
    integrator_free(live->integrator);
    sources_free(live->sources);
    json_decref(live->lacking);
    free(live->watches.items);
    free(live->assumptions.items);
    free(live);
}

Sources *live_sources_new(Live *live)
{
    return sources_new(live->site, (FlowFilter){ is_lacking, live });
}

Integrator *live_integrator(const Live *live)
{
    return live->integrator;
}

json_t *live_state(const Live *live, const Integrator *integrator)
{
    json_t *state = integrator_state(integrator);

    json_object_set_new(state, "lacking", json_copy(live->lacking));
    return state;
}

void live_recall(Live *live, const json_t *state)
{
    json_object_update(live->lacking, json_object_get(state, "lacking"));
    live_review(live);
}

void live_resume(Live *live, const json_t *state, WallTime time)
{
    live->resumed = time;
    integrator_resume(live->integrator, state, time);
}
