/* The live controller on a real loop and a virtual clock, with a planner that hangs or fails. */
#include <stdatomic.h>

#include "../unit.h"
#include "wattloop/loader/loader.h"
#include "wattloop/planner/policy.h"
#include "wattloop/services/dispatch.h"

#define MONDAY_NOON (INT64_C(1767614400) * SECOND) /* 2026-01-05 */

static const char island[] =
    "site { timezone = 'UTC', scan = '1m' }\n"
    "tag 'bank.soc' { value = function() return 50 end }\n"
    "tag 'bank.load' { value = function() return 500 end }\n"
    "tag 'genset.state' { type = 'text', value = function() return 'stopped' end }\n"
    "planner { soc = 'bank.soc', load = 'bank.load', capacity_kwh = 10, power = 5000,\n"
    "          generator = { state = 'genset.state', power = 4000 } }\n";

static uv_loop_t loop;
static Clock *clock_;
static Engine *engine;
static uv_sem_t may_end;
static atomic_int begun;
static atomic_bool fails;

/* It asks for the generator. */
struct Policy {
    Move move;
    Plan plan;
};

Policy *policy_new(UNUSED const Outlook *outlook, const Present *present)
{
    begun++;
    uv_sem_wait(&may_end);
    if (fails)
        return NULL;
    Policy *policy = MEM_NEW(Policy);
    policy->move =
        (Move){ .slot = { .start = present->time, .end = present->time + DAY }, .generator = true };
    policy->plan.moves.items = &policy->move;
    policy->plan.moves.count = 1;
    return policy;
}

void policy_free(Policy *policy)
{
    free(policy);
}

bool policy_follow(UNUSED const Policy *policy, UNUSED const Present *present, UNUSED Move *move)
{
    return false;
}

const Plan *policy_plan(const Policy *policy)
{
    return &policy->plan;
}

static const Tag *tag_named(const char *name)
{
    const TagTable *tags = engine_site(engine)->tags;

    return tags_get(tags, tags_find(tags, name, NULL));
}

static bool has_plan(void)
{
    return tag_named("plan.generator")->quality == QUALITY_GOOD;
}

static void end_planning_until(const char *problem)
{
    uv_sem_post(&may_end);
    while (strcmp(tag_named("plan.problem")->value.text, problem) != 0) {
        uv_run(&loop, UV_RUN_NOWAIT);
        clock_advance(clock_, 0);
        uv_sleep(1);
    }
}

static void assert_failing(bool failing)
{
    assert_int_equal(has_plan(), !failing);
    assert_int_equal(alarms_active(engine_alarms(engine), "plan.failing"), failing);
}

TEST(a_planner_that_hangs_or_fails_gives_way_to_the_fixed_levels_until_it_works_again)
{
    static const Service *const services[] = { &service_dispatch, NULL };
    Log log = { 0 };
    Error error;

    uv_loop_init(&loop);
    uv_sem_init(&may_end, 0);
    clock_ = clock_new_virtual(MONDAY_NOON);
    EngineContext context = {
        .loop = &loop, .clock = clock_, .log = &log, .store = store_new_volatile(clock_)
    };
    Site *site = site_load("site.lua", services, (SiteOptions){ .text = island }, &error);
    assert_non_null(site);
    engine = engine_new(&context, site, &error);
    clock_advance(clock_, 23 * HOUR + SECOND);
    end_planning_until("none");
    assert_failing(false);

    clock_advance(clock_, 19 * MINUTE);
    assert_true(has_plan());
    clock_advance(clock_, HOUR);
    assert_failing(true);
    assert_string_equal(tag_named("plan.problem")->value.text, "planning takes too long");

    /* The plan that comes at last is too old to be followed. */
    end_planning_until("it is still being made");
    assert_false(has_plan());
    end_planning_until("none");
    assert_failing(false);
    assert_int_equal(begun, 3);

    fails = true;
    clock_advance(clock_, 11 * MINUTE);
    end_planning_until("planning has failed");
    assert_failing(true);

    engine_free(engine);
    store_close(context.store);
    uv_run(&loop, UV_RUN_DEFAULT);
    clock_free(clock_);
    assert_int_equal(uv_loop_close(&loop), 0);
    uv_sem_destroy(&may_end);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(
            a_planner_that_hangs_or_fails_gives_way_to_the_fixed_levels_until_it_works_again),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
