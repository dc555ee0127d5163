subdir('planner')
sources += files(
  'battery_plan.c',
  'config.c',
  'controller.c',
  'feed.c',
  'feed_quota.c',
  'feed_source.c',
  'flexible_load.c',
  'forecast_history.c',
  'generator_plan.c',
  'held_pv.c',
  'load_history.c',
  'peak.c',
  'plan_tags.c',
  'planning.c',
  'readings.c',
  'service.c',
)
services += 'dispatch'
