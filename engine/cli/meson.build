cli_sources += files('arguments.c', 'main.c')

subdir('records')
subdir('device')
subdir('sim')
subdir('dispatch')
