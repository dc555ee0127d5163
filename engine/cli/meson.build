cli_sources += files(
  'accounts.c',
  'arguments.c',
  'check.c',
  'controller.c',
  'main.c',
  'notify.c',
  'period.c',
  'release.c',
  'restart.c',
  'run.c',
  'scratch.c',
  'table.c',
  'test.c',
)
subdir('init')
commands += ['run', 'check', 'test', 'release']

subdir('demo')
subdir('operate')
subdir('webhook')
subdir('records')
subdir('report')
subdir('backup')
subdir('device')
subdir('sim')
subdir('import')
subdir('dispatch')
