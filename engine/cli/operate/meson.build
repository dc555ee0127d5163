cli_sources += files('change.c', 'operate.c', 'status.c', 'why.c')
commands += ['status', 'why', 'ack', 'shelve', 'override', 'set', 'reload']
