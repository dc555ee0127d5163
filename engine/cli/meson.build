cli_sources += files('arguments.c', 'main.c')

subdir('operate')
subdir('webhook')
subdir('records')
subdir('device')
subdir('sim')
subdir('dispatch')
