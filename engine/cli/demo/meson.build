cli_sources += files('demo.c', 'story.c')
commands += 'demo'
embedded += files('site.lua', 'story.lua')
