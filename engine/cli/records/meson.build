cli_sources += files('export.c', 'table.c')
commands += 'export'
