sources += files(
  'config.c',
  'debts.c',
  'frame.c',
  'line.c',
  'pool.c',
  'port.c',
  'problem.c',
  'queue.c',
  'serial.c',
)
