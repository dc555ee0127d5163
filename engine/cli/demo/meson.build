cli_sources += files('demo.c', 'receiver.c', 'story.c')
commands += 'demo'
embedded += files('site.lua', 'story.lua')
