cli_sources += files('console.c', 'sim.c')
commands += 'sim'
