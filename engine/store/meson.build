sources += files(
  'database.c',
  'disk.c',
  'doorbell.c',
  'logs.c',
  'mirror.c',
  'salvage.c',
  'store.c',
  'trouble.c',
  'worker.c',
)
