cli_sources += files('arguments.c', 'main.c')

subdir('device')
subdir('dispatch')
