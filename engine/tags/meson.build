sources += files('tags.c')
