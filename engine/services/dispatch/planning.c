#include "planning.h"

/* The planner then settles for what it has. Virtual time has none, so that its results repeat. */
#define TIME_LIMIT (20 * SECOND)
/* A plan takes some seconds to make, and a relay or an engine some more to follow it. */
#define SWITCHING_TIME (2 * MINUTE)

static const Window *own_window(Planning *planning, const char *text)
{
    Error error;

    if (!text)
        return NULL;
    return planning->windows[planning->window_count++] =
               window_new(text, &planning->calendar, &error);
}

Planning *planning_new(const DispatchConfig *config, const Calendar *calendar)
{
    Planning *planning = MEM_NEW(Planning);
    bool island = dispatch_is_island(config);

    planning->calendar = *calendar;
    planning->calendar.zone = zone_copy(calendar->zone);
    planning->outlook = (Outlook){
        .plant = { .generator = config->generator.model,
                   .flexible_count = config->flexible_count,
                   .peak_cost = config->peak_cost,
                   .calendar = &planning->calendar },
        .history = &planning->history,
        .prices = island ? NULL : &planning->prices,
        .forecast = &planning->forecast,
        .end = NEVER,
        .step = island || config->flexible_count || config->peak_cost > 0 ? QUARTER : 0,
    };
    Plant *plant = &planning->outlook.plant;
    for (size_t i = 0; i < MAX_QUIET; i++)
        plant->generator.quiet[i] = own_window(planning, config->generator.quiet[i]);
    for (size_t i = 0; i < config->flexible_count; i++) {
        plant->flexible[i] = config->flexible[i].model;
        plant->flexible[i].window = own_window(planning, config->flexible[i].during);
    }
    return planning;
}

static void make_policy(BackgroundWork *background)
{
    Planning *planning = CONTAINER_OF(background, Planning, background);

    planning->policy = policy_new(&planning->outlook, &planning->present);
}

static void finish(BackgroundWork *background)
{
    Planning *planning = CONTAINER_OF(background, Planning, background);

    if (background->owner)
        planning->done(background->owner, planning, planning->policy);
    else
        policy_free(planning->policy);
    series_deinit(&planning->history);
    series_deinit(&planning->prices);
    series_deinit(&planning->forecast);
    for (size_t i = 0; i < planning->window_count; i++)
        window_free(planning->windows[i]);
    zone_free(planning->calendar.zone);
    free(planning);
}

void planning_start(Planning *planning, uv_loop_t *loop, void *owner)
{
    planning->background.work = make_policy;
    planning->background.finish = finish;
    planning->background.owner = owner;
    planning->outlook.time_limit = loop ? TIME_LIMIT : 0;
    background_start(&planning->background, loop);
}

WallTime planning_since(WallTime since)
{
    return since % QUARTER < SWITCHING_TIME ? since - since % QUARTER : since;
}
