sources += files(
  'config.c',
  'debts.c',
  'frame.c',
  'line.c',
  'port.c',
  'problem.c',
  'queue.c',
  'serial.c',
)
