subdir('planner')
sources += files(
  'config.c',
  'controller.c',
  'feed.c',
  'feed_quota.c',
  'feed_source.c',
  'forecast_history.c',
  'load_history.c',
  'service.c',
)
services += 'dispatch'
