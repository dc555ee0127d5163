cli_sources += files('webhook.c')
commands += 'webhook'
