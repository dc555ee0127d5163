sources += files(
  'backtest.c',
  'curve.c',
  'forecast.c',
  'plan_json.c',
  'planner.c',
  'policy.c',
  'power_reader.c',
  'price_choice.c',
  'price_feed.c',
  'price_table.c',
  'reader.c',
  'series.c',
  'stage.c',
  'table_times.c',
  'tariff.c',
  'timeline.c',
)

sources += files(
  'live/diary.c',
  'live/feed.c',
  'live/job.c',
  'live/pilot.c',
  'live/pilot_config.c',
  'live/service.c',
  'live/source.c',
)
services += ['dispatch']
