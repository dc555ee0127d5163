sources += files(
  'declare.c',
  'engine.c',
  'language.c',
  'needs.c',
  'operator.c',
  'reload.c',
  'services.c',
  'site.c',
  'site_load.c',
  'source.c',
  'verify.c',
)
