sources += files('declare.c', 'labels.c', 'language.c', 'lexer.c', 'needs.c', 'new_words.c', 'salvage.c', 'site_load.c', 'source.c', 'syntax_error.c', 'tree.c', 'verify.c')
