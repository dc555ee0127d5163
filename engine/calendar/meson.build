sources += files(
  'cron.c',
  'date.c',
  'moment.c',
  'stamp.c',
  'sun.c',
  'trigger.c',
  'window.c',
  'zone.c',
  'zone_rule.c',
)
