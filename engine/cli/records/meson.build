cli_sources += files('export.c', 'rows.c')
commands += 'export'
