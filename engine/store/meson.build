sources += files(
  'database.c',
  'disk.c',
  'logs.c',
  'mirror.c',
  'salvage.c',
  'store.c',
  'worker.c',
)
