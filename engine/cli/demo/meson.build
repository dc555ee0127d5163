cli_sources += files('demo.c', 'plant.c', 'receiver.c')
commands += 'demo'
embedded += files('plant.lua', 'site.lua')
