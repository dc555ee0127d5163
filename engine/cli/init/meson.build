cli_sources += files('init.c')
commands += 'init'
embedded += files('site.lua')
