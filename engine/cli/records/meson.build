cli_sources += files('energy.c', 'export.c', 'rows.c')
commands += ['energy', 'export']
